package remote

import "testing"

func TestParseAddress(t *testing.T) {
	for typed, want := range map[string]endpoint{
		"cache:1":               {"tcp", "cache:1", false},
		"\tcache\r\n":           {"tcp", "cache:50051", false},
		":7":                    {"tcp", ":7", false},
		"::1":                   {"tcp", "[::1]:50051", false},
		"[::1]":                 {"tcp", "[::1]:50051", false},
		"[::1]:7":               {"tcp", "[::1]:7", false},
		"http://cache:7/":       {"tcp", "cache:7", false},
		"HTTPS://cache":         {"tcp", "cache:50051", true},
		"unix:///run/a b.sock":  {"unix", "/run/a b.sock", false},
		"unix:a.sock":           {"unix", "a.sock", false},
		"unix://run/a.sock":     {},
		"unix:":                 {},
		"":                      {},
		"cache:port":            {},
		"cache:70000":           {},
		"a:1,b:2":               {},
		"redis://cache:6379":    {},
		"http://user:pw@cache/": {},
	} {
		if got, err := parseAddress(typed); got != want || (err == nil) != (want.address != "") {
			t.Errorf("%q: got %+v, %v; want %+v", typed, got, err, want)
		}
	}
}
