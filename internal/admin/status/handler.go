package status

import (
	"embed"
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

//go:embed assets
var assets embed.FS

// policy allows the page's own files and nothing else. With Trusted Types, the
// browser itself refuses to parse a string as markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Handler serves the page at /, its data at /status.json, and /locate.json.
func (p *Page) Handler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, assets, "assets/page.html") })
	mux.Handle("GET /assets/{file}", http.FileServerFS(assets))
	mux.HandleFunc("GET /status.json", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, p.report()) })
	mux.HandleFunc("GET /locate.json", p.serveLocation)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// A Location is where a key belongs, and the body of /locate.json. It does not
// say whether the key exists.
type Location struct {
	Key     string        `json:"key"`
	HashTag string        `json:"hash_tag,omitempty"`
	Slot    topology.Slot `json:"slot"`
	Shard   *Shard        `json:"shard"` // nil if the slot is uncovered
}

func (p *Page) serveLocation(w http.ResponseWriter, r *http.Request) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		http.Error(w, "the key must be percent-encoded: "+printable(err.Error()), http.StatusBadRequest)
		return
	}
	if !query.Has("key") {
		http.Error(w, "no key is given: ask for /locate.json?key=KEY", http.StatusBadRequest)
		return
	}
	key := []byte(query.Get("key"))
	location := Location{Key: printable(string(key)), HashTag: printable(string(topology.HashTag(key))), Slot: topology.SlotOf(key)}
	view := p.sources.Cluster.View()
	if owner := view.Owner(location.Slot); owner >= 0 {
		location.Shard = new(p.shard(view, owner))
	}
	writeJSON(w, location)
}

func writeJSON[Body Report | Location](w http.ResponseWriter, body Body) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has disconnected.
}
