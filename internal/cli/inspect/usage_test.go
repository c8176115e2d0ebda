package inspect_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const teams = `callers:
- {name: shop, prefixes: ["shop:"], rights: [read, write]}
- {name: images, prefixes: ["shop:image:", "shared:"], rights: [write]}
- {name: search, prefixes: ["shared:"], rights: [write]}
- {name: reports, prefixes: [""], rights: [read]}
`

type usageReport struct {
	Keys, Sampled int
	Exact         bool
	Owners        []struct {
		Callers    []string
		Keys       int
		Memory     float64                `json:"memory_bytes"`
		Margin     float64                `json:"memory_margin_bytes"`
		WithoutTTL float64                `json:"share_without_ttl"`
		Largest    []struct{ Key string } `json:"largest_keys"`
	}
}

// fillScript writes the keys PREFIX1 to PREFIXn. Every fourth has no TTL.
const fillScript = `for i = 1, tonumber(ARGV[2]) do
  redis.call('SET', ARGV[1] .. i, string.rep('x', ARGV[3]))
  if i % 4 ~= 0 then redis.call('EXPIRE', ARGV[1] .. i, 3600) end
end`

func TestUsage(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{})
	write := func(prefix string, keys, size int) {
		c.Owner(prefix).Do("EVAL", fillScript, "1", prefix, prefix, fmt.Sprint(keys), fmt.Sprint(size))
	}
	write("shop:{a}", 2000, 100)
	write("shop:{b}", 400, 100)
	write("shop:image:{a}", 400, 10_000)
	write("shared:{c}", 8, 100)
	write("stray\x1b[2J{c}", 1, 100_000)
	flags := c.Flags("--callers-file", testcluster.Mount(t, testcluster.Files{"callers.yaml": teams}).Path("callers.yaml"))
	usage := func(more ...string) usageReport {
		return decode[usageReport](t, run(t, "", "usage", append(more, append(flags, "--json")...)...))
	}

	exact, got := usage("--rate=100000"), ""
	for _, o := range exact.Owners {
		got += fmt.Sprintln(o.Callers, o.Keys, o.WithoutTTL, o.Margin, len(o.Largest))
	}
	if want := "[images] 400 0.25 0 3\n[shop] 2400 0.25 0 3\n[] 1 0 0 1\n[images search] 8 0.25 0 3\n"; got != want || !exact.Exact || exact.Keys != 2809 {
		t.Fatalf("got %+v:\n%swant:\n%s", exact, got, want)
	}
	if images := exact.Owners[0]; images.Memory < 4e6 || images.Memory > 5.5e6 || !strings.HasPrefix(images.Largest[0].Key, "shop:image:") {
		t.Errorf("400 values of 10,000 bytes are reported as %+v", images)
	}

	began := time.Now()
	sampled := usage("--sample=1000", "--rate=2000")
	if took := time.Since(began); took < 400*time.Millisecond || sampled.Exact || sampled.Sampled != 1409 {
		t.Errorf("in %v: %+v", took, sampled)
	}
	for i, o := range sampled.Owners[:2] { // Three margins are six standard deviations.
		if o.Margin == 0 || o.Margin > o.Memory/4 || math.Abs(o.Memory-exact.Owners[i].Memory) > 3*o.Margin {
			t.Errorf("the estimate is %+v, and the truth %+v", o, exact.Owners[i])
		}
	}

	text := run(t, "", "usage", append(flags, "--sample=90", "--rate=30")...)
	wantText(t, text.Stdout, "WITHOUT TTL", "images, search", "(no caller)", `stray\x1b[2J`, "From a sample of 189 of 2,809 keys")
	wantText(t, text.Stderr, "of at most 270 keys")

	c.Owner("{a}").Do("ACL", "SETUSER", "default", "-memory")
	if refused := run(t, "", "usage", flags...); refused.Code != 1 || refused.Stdout != "" {
		t.Errorf("without MEMORY USAGE: %+v", refused)
	} else {
		wantText(t, refused.Stderr, c.Owner("{a}").Addr, "NOPERM", "usage needs")
	}
}
