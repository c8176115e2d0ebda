package configfile

import (
	"testing"
	"time"
)

func checkParser[T comparable](t *testing.T, parse func(string) (T, error), accepted map[string]T, refused ...string) {
	t.Helper()
	for text, want := range accepted {
		if got, err := parse(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range refused {
		if got, err := parse(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestSizes(t *testing.T) {
	checkParser(t, ParseSize, map[string]int64{
		"0": 0, "0.0MiB": 0, "010": 10, "1024.0": 1024, " 64 MiB ": 64 << 20, "64Mi": 64 << 20, "64MB": 64e6,
		"0,5KiB": 512, "0,500KiB": 512, "1,5 MiB": 3 << 19, "1,25KiB": 1280, "0.5KiB": 512,
		"65,536": 65536, "1,00,000": 100000, "1,024KiB": 1 << 20, "1,024.5KiB": 1<<20 + 512,
	}, "", "-1", "1,5", "0.5", "65.536", "1.000B", "1.000.000", "1.024,5KiB", "1,2,3KiB", "0.0001KiB", "1e6", "6 4MiB", "64MiB,", "9EiB")
}

func TestDurations(t *testing.T) {
	checkParser(t, ParseDuration, map[string]time.Duration{
		"0": 0, "-1s": -time.Second, " 3 s ": 3 * time.Second, "1h 30m": 90 * time.Minute, "010s": 10 * time.Second,
		"0,5s": 500 * time.Millisecond, "1,500ms": 1500 * time.Millisecond, "7d": 168 * time.Hour, "1d12h": 36 * time.Hour,
	}, "", "30", "1w", "1M", "1.5d", "1 5s", "1s,5s", "1:30", "200000d", "99999999999999999999d")
}

func TestCounts(t *testing.T) {
	checkParser(t, ParseCount, map[string]int64{
		"0": 0, "010": 10, "-010": -10, "08": 8, "+7": 7, "100,000": 100000, "1_000": 1000, "0x10": 16,
	}, "", "1,5", "1.000", "1 000", "1e3", "10k", "9223372036854775808")
}
