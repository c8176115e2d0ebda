// Package gitbuild provides the files and the slotgate command of an earlier commit, for tests of
// compatibility and for the benchmark.
package gitbuild

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
)

// The commits of releases.
const (
	FirstReleased = "3360f86" // it has no Execute, no Scan and no optional part of Multiplex
	Released      = "887e8b5" // the previous release
)

// ErrNoRevision means that the checkout lacks the revision, as a shallow one may.
var ErrNoRevision = errors.New("git does not have the revision")

var building sync.Mutex

// Tree returns a folder with the files of revision. It is made once, under bin/.
func Tree(revision string) (string, error) {
	found, err := run("", "git", "rev-parse", "--show-toplevel", "--short", "--verify", "--end-of-options", revision+"^{commit}")
	if err != nil {
		return "", fmt.Errorf("%w %s: %w", ErrNoRevision, revision, err)
	}
	root, commit, _ := strings.Cut(found, "\n")
	tree := filepath.Join(root, "bin", "tree-"+commit)
	return tree, makeOnce(tree, func(path string) error {
		archive := path + ".tar"
		defer os.Remove(archive)
		if err := os.MkdirAll(path, 0o750); err != nil {
			return err
		}
		if _, err := run(root, "git", "archive", "-o", archive, commit); err != nil {
			return err
		}
		_, err := run(path, "tar", "-xf", archive)
		return err
	})
}

// Binary returns the path of the command as of revision. It is built once, in its
// Tree. Without pgo it is built faster and runs slower.
func Binary(revision string, pgo bool) (string, error) {
	tree, err := Tree(revision)
	if err != nil {
		return "", err
	}
	profile, commit := "off", strings.TrimPrefix(filepath.Base(tree), "tree-")
	if pgo {
		profile = "auto"
	}
	binary := filepath.Join(tree, "slotgate-pgo-"+profile)
	return binary, makeOnce(binary, func(path string) error {
		// With the flags of the tests, it shares their compiled dependencies.
		_, err := run(tree, "go", "build", "-buildvcs=false", "-pgo="+profile, "-ldflags=-X main.version="+commit, "-o", path, "./cmd/server")
		return err
	})
}

// makeOnce calls create unless path exists. What that makes is renamed into place, because
// other processes may make it at the same time.
func makeOnce(path string, create func(temporary string) error) error {
	building.Lock()
	defer building.Unlock()
	exists := func() bool {
		_, err := os.Stat(path)
		return err == nil
	}
	if exists() {
		return nil
	}
	temporary := fmt.Sprint(path, ".", os.Getpid())
	defer os.RemoveAll(temporary)
	if err := create(temporary); err != nil || exists() {
		return err
	}
	if err := os.Rename(temporary, path); err != nil && !exists() {
		return err
	}
	return nil
}

func run(dir, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(stdout)), nil
}
