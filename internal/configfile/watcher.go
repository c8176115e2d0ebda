package configfile

import (
	"log/slog"
	"slices"
	"sync"
	"time"
)

// A Watcher logs the reloads of a process's files, and keeps their states.
type Watcher struct {
	Log *slog.Logger

	mu     sync.Mutex
	states []State
}

// A State is how the last load of some files went.
type State struct {
	// Files lists the paths that are loaded together.
	Files string
	// Remote is set if Files is the URL of the keys of service accounts.
	Remote bool
	// Err says why the content in use is not that of the files. It is nil if it is.
	Err error
	// Expires is when the certificate in use does. It is zero if the files hold none of our own.
	Expires time.Time
	// RenewBy is 14 days before that, or a quarter of its lifetime if that is less.
	RenewBy time.Time
}

// States returns one for each call of Watch.
func (w *Watcher) States() []State {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.states)
}

// Record keeps the outcome of a load. Watch calls it, and so may a source that is no file.
func (w *Watcher) Record(state State) {
	if !state.RenewBy.IsZero() && time.Now().After(state.RenewBy) {
		w.Log.Warn("a certificate has expired, or soon will", "files", state.Files, "expires", state.Expires)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if i := slices.IndexFunc(w.states, func(s State) bool { return s.Files == state.Files }); i >= 0 {
		w.states[i] = state
	} else {
		w.states = append(w.states, state)
	}
}
