// Package admin serves the admin port: probes, metrics and the status page.
// It is read-only.
package admin

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/pprof"
	"time"
)

// Config says what the admin port serves.
type Config struct {
	// Ready returns nil if the server should get calls, or the reason why not.
	Ready   func() error
	Metrics http.Handler
	// Status serves all other paths.
	Status http.Handler
	Pprof  bool
	Log    *slog.Logger
}

// NewServer returns the server of the admin port. The port asks for no credential, so all
// that a client can make it hold is bounded.
func NewServer(config Config) *http.Server {
	return &http.Server{
		Handler:        handler(config),
		ConnState:      new(connections).note,
		MaxHeaderBytes: 32 << 10,
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   30 * time.Second, // A profile extends its own.
		IdleTimeout:    2 * time.Minute,
		ErrorLog:       slog.NewLogLogger(config.Log.Handler(), slog.LevelDebug),
	}
}

func handler(config Config) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /livez", probe(func() error { return nil }))
	mux.Handle("GET /readyz", probe(config.Ready))
	mux.Handle("GET /metrics", config.Metrics)
	mux.Handle("GET /", config.Status)
	if config.Pprof {
		// /debug/pprof/cmdline is left out, because an argument could be a secret.
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return mux
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ok\n")
	}
}
