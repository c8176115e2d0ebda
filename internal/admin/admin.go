// Package admin serves the admin port: probes, metrics and the status page.
// It is read-only.
package admin

import (
	"io"
	"net/http"
	"net/http/pprof"
)

// Config says what the admin port serves.
type Config struct {
	// Ready returns nil if the server should get calls, or the reason why not.
	Ready   func() error
	Metrics http.Handler
	// Status serves all other paths.
	Status http.Handler
	Pprof  bool
}

// Handler returns the handler of the admin port.
func Handler(config Config) http.Handler {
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
