// Package gitbuild builds the slotgate command of an earlier commit, for tests of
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

// Binary returns the path of the command as of revision. It is built once, under
// bin/. Without pgo it is built faster and runs slower.
func Binary(revision string, pgo bool) (string, error) {
	building.Lock()
	defer building.Unlock()
	found, err := run("", "git", "rev-parse", "--show-toplevel", "--short", "--verify", "--end-of-options", revision+"^{commit}")
	if err != nil {
		return "", fmt.Errorf("%w %s: %w", ErrNoRevision, revision, err)
	}
	root, commit, _ := strings.Cut(found, "\n")
	profile := "off"
	if pgo {
		profile = "auto"
	}
	binary := filepath.Join(root, "bin", "slotgate-"+commit+"-pgo-"+profile)
	if _, err := os.Stat(binary); err == nil {
		return binary, nil
	}

	source, err := os.MkdirTemp("", "slotgate-source")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(source)
	// The binary is renamed into place, because other processes may build it at the same time.
	archive, built := filepath.Join(source, "source.tar"), fmt.Sprint(binary, ".", os.Getpid())
	if _, err := run(root, "git", "archive", "-o", archive, commit); err != nil {
		return "", err
	}
	if _, err := run(source, "tar", "-xf", archive); err != nil {
		return "", err
	}
	// With the flags of the tests, it shares their compiled dependencies.
	if _, err := run(source, "go", "build", "-pgo="+profile, "-ldflags=-X main.version="+commit, "-o", built, "./cmd/server"); err != nil {
		return "", err
	}
	return binary, os.Rename(built, binary)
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
