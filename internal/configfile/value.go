// Package configfile reads the files that people edit, and reloads them, so that
// passwords, certificates and access rules can change without a restart.
package configfile

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"os"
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

// Watch calls load now, and again whenever the content of paths has changed,
// until ctx ends. A later failure is logged once and keeps the old value.
// Calls of load never overlap. Its errors must name the file and no secret.
func Watch[T any](ctx context.Context, log *slog.Logger, load func() (T, error), paths ...string) (*Value[T], error) {
	loaded := fingerprint(paths)
	first, err := load()
	if err != nil {
		return nil, err
	}
	v := new(Value[T])
	v.current.Store(&version[T]{first, make(chan struct{})})
	go v.poll(ctx, log.With("files", strings.Join(paths, ", ")), load, paths, loaded)
	return v, nil
}

// Secret watches a file that holds one secret, such as a password.
func Secret(ctx context.Context, log *slog.Logger, path string) (*Value[string], error) {
	return Watch(ctx, log, func() (string, error) {
		secret, err := ReadSecret(path)
		// Both are legal in a password, but are more often added by an editor.
		if secret != strings.TrimSpace(secret) || !utf8.ValidString(secret) {
			log.Warn("the secret has spaces around it or is not UTF-8; it is used byte for byte", "file", path)
		}
		return secret, err
	}, path)
}

// Get returns the current value. It takes no lock.
func (v *Value[T]) Get() T { return v.current.Load().value }

// Changed returns a channel that is closed when the current value is replaced.
// To miss no change, call it before Get.
func (v *Value[T]) Changed() <-chan struct{} { return v.current.Load().replaced }

func (v *Value[T]) poll(ctx context.Context, log *slog.Logger, load func() (T, error), paths []string, tried string) {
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
		if err != nil {
			log.Error("reload failed; the last good content stays in use", "error", err)
			continue
		}
		close(v.current.Swap(&version[T]{next, make(chan struct{})}).replaced)
		log.Info("reloaded")
	}
}

// fingerprint changes with the content of the files, or with the reason why
// one cannot be read.
func fingerprint(paths []string) string {
	var all strings.Builder
	for _, path := range paths {
		// A pipe, as in --cluster-password-file <(…), can be read only once.
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			continue
		}
		content, err := os.ReadFile(path)
		if err != nil {
			all.WriteString(err.Error())
		}
		digest := sha256.Sum256(content)
		all.Write(digest[:])
	}
	return all.String()
}
