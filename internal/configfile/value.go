// Package configfile reads the files that people edit, and reloads them, so that
// passwords, certificates and access rules can change without a restart.
package configfile

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"
)

// pollInterval is how often files are read. Polling, unlike inotify, still works
// when Kubernetes swaps a Secret's symlink or an editor renames a file.
const pollInterval = 500 * time.Millisecond

// A Value is the last good result of loading some files.
type Value[T any] struct {
	current atomic.Pointer[version[T]]
}

type version[T any] struct {
	value    T
	replaced chan struct{}
}

// A PartialError is returned by a load that has a value to use all the same, with the last
// good content of the files that failed.
type PartialError struct{ error }

// Partial returns err as a PartialError, or nil.
func Partial(err error) error {
	if err == nil {
		return nil
	}
	return PartialError{err}
}

// Watch calls load now, and again whenever the content of paths has changed, until
// ctx ends. A path may be a directory. A later failure is logged once and keeps the old
// value. Calls of load never overlap. Its errors must name the file and no secret.
func Watch[T any](ctx context.Context, w *Watcher, load func() (T, error), paths ...string) (*Value[T], error) {
	loaded := fingerprint(paths)
	first, err := load()
	if err != nil {
		return nil, err
	}
	v := new(Value[T])
	v.current.Store(&version[T]{first, make(chan struct{})})
	w.Record(v.state(paths, nil))
	go v.poll(ctx, w, load, paths, loaded)
	return v, nil
}

func (v *Value[T]) state(paths []string, err error) State {
	state := State{Files: strings.Join(paths, ", "), Err: err}
	if config, ok := any(v.Get()).(*tls.Config); ok && len(config.Certificates) > 0 {
		leaf := config.Certificates[0].Leaf
		state.Expires, state.RenewBy = leaf.NotAfter, leaf.NotAfter.Add(-min(14*24*time.Hour, leaf.NotAfter.Sub(leaf.NotBefore)/4))
	}
	return state
}

// Secret watches a file that holds one secret, such as a password.
func Secret(ctx context.Context, w *Watcher, path string) (*Value[string], error) {
	return Watch(ctx, w, func() (string, error) {
		secret, err := ReadSecret(path)
		// Both are legal in a password, but are more often added by an editor.
		if secret != strings.TrimSpace(secret) || !utf8.ValidString(secret) {
			w.Log.Warn("the secret has spaces around it or is not UTF-8; it is used byte for byte", "file", path)
		}
		return secret, err
	}, path)
}

// Get returns the current value. It takes no lock.
func (v *Value[T]) Get() T { return v.current.Load().value }

// Changed returns a channel that is closed when the current value is replaced.
// To miss no change, call it before Get.
func (v *Value[T]) Changed() <-chan struct{} { return v.current.Load().replaced }

func (v *Value[T]) poll(ctx context.Context, w *Watcher, load func() (T, error), paths []string, tried string) {
	for seen := tried; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollInterval):
		}
		// The content must stay the same for one interval and during the load,
		// because a half-written file may be valid and mean something else.
		before := seen
		if seen = fingerprint(paths); seen != before || seen == tried {
			continue
		}
		next, err := load()
		if fingerprint(paths) != seen {
			continue
		}
		tried = seen
		if err == nil || errors.As(err, new(PartialError)) {
			close(v.current.Swap(&version[T]{next, make(chan struct{})}).replaced)
		}
		state := v.state(paths, err)
		w.Record(state)
		if err != nil {
			w.Log.Error("reload failed; the last good content stays in use", "files", state.Files, "error", err)
		} else {
			w.Log.Info("reloaded", "files", state.Files)
		}
	}
}

// fingerprint changes with the content of the files, or with the reason why
// one cannot be read. A directory stands for the files that List finds in it.
func fingerprint(paths []string) string {
	var all strings.Builder
	for _, path := range paths {
		files, err := List(path)
		if err != nil {
			files = []string{path}
		}
		for _, file := range files {
			// A pipe, as in --cluster-password-file <(…), can be read only once.
			if info, err := os.Stat(file); err == nil && !info.Mode().IsRegular() {
				continue
			}
			content, err := os.ReadFile(file)
			fmt.Fprint(&all, file, err, sha256.Sum256(content))
		}
	}
	return all.String()
}

// List returns the paths in a directory, without the hidden ones that editors and
// Kubernetes volumes leave.
func List(dir string) (paths []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), ".") {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}
