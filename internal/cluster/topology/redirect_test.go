package topology

import "testing"

var asked = Addr{"asked", 1}

var redirects = map[string]Redirect{
	"MOVED 3300 127.0.0.1:21000": {Slot: 3300, To: Addr{"127.0.0.1", 21000}},
	"ASK 0 n0.example:2":         {Ask: true, To: Addr{"n0.example", 2}},
	"MOVED 1 :2":                 {Slot: 1, To: Addr{"asked", 2}},
	"MOVED 1 ?:2":                {Slot: 1, To: Addr{UnknownHost, 2}},
	"MOVED 1 ::1:21021":          {Slot: 1, To: Addr{"::1", 21021}},
	"MOVED 16384 a:1":            {},
	"MOVED 1 a":                  {},
	"MOVED 1 7":                  {},
	"MOVED 1 a:1 script: x":      {},
	"MOVEDX 1 a:1":               {},
}

func TestParseRedirect(t *testing.T) {
	for text, want := range redirects {
		if got, ok := ParseRedirect(text, asked); got != want || ok != (want != Redirect{}) {
			t.Errorf("%q: got %+v, %t", text, got, ok)
		}
	}
}

func FuzzParseRedirect(f *testing.F) {
	for text := range redirects {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if r, ok := ParseRedirect(text, asked); ok && (r.Slot >= NumSlots || r.To.Host == "" || r.To.Port < 1 || r.To.Port > 65535) {
			t.Errorf("got %+v", r)
		}
	})
}
