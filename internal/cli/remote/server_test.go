package remote

import "testing"

func TestParseAddress(t *testing.T) {
	for typed, want := range map[string]struct {
		address string
		secure  bool
	}{
		"cache:1":               {"cache:1", false},
		"\tcache\r\n":           {"cache:50051", false},
		":7":                    {":7", false},
		"::1":                   {"[::1]:50051", false},
		"[::1]":                 {"[::1]:50051", false},
		"[::1]:7":               {"[::1]:7", false},
		"http://cache:7/":       {"cache:7", false},
		"HTTPS://cache":         {"cache:50051", true},
		"":                      {},
		"cache:port":            {},
		"cache:70000":           {},
		"a:1,b:2":               {},
		"redis://cache:6379":    {},
		"http://user:pw@cache/": {},
	} {
		address, secure, err := parseAddress(typed)
		if address != want.address || secure != want.secure || (err == nil) != (want.address != "") {
			t.Errorf("%q: got %q, %t, %v; want %+v", typed, address, secure, err, want)
		}
	}
}
