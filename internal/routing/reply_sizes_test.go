package routing

import (
	"testing"

	"github.com/slotgate/slotgate/internal/resp"
)

func TestReplySizes(t *testing.T) {
	const large = 1 << 20
	type seen struct {
		key  string
		size int
	}
	for name, tc := range map[string]struct {
		seen []seen
		key  string
		want int32
	}{
		"nothing is expected at first":         {nil, "a:1", 0},
		"a large key keeps its size":           {[]seen{{"a:1", large}}, "a:1", large},
		"until it is seen to be small":         {[]seen{{"a", large}, {"a", 5}, {"a", 5}, {"a", 5}, {"a", 5}, {"a", 5}, {"a", 5}}, "a", 0},
		"one large key has little effect":      {[]seen{{"a:1", large}, {"a:1", large}}, "a:2", firstPatternSize},
		"three set the size for their pattern": {[]seen{{"a:1", large}, {"a:2", large}, {"a:3", large}}, "a:4", large},
		"but not for another pattern":          {[]seen{{"a:1", large}, {"a:2", large}, {"a:3", large}}, "b:4", 0},
		"small keys lower it again":            {[]seen{{"a:1", 8 << 10}, {"a:2", 0}, {"a:3", 0}, {"a:4", 0}}, "a:5", 0},
	} {
		sizes := newReplySizes()
		for _, s := range tc.seen {
			c := modelGet.Command(PrimaryRead, words(s.key))
			sizes.observe(&c, &resp.Value{Bytes: make([]byte, s.size)}, sizes.expect(&c))
		}
		if got := sizes.expect(new(modelGet.Command(PrimaryRead, words(tc.key)))); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}

func TestKeyPattern(t *testing.T) {
	for key, want := range map[string]string{
		"user:17:name": "user:", "app:thumb:af3a": "app:thumb:", "big17": "big", "a/b_c": "a/b_", "plain": "plain", "17": "", "": "",
	} {
		if got := keyPattern([]byte(key)); string(got) != want {
			t.Errorf("%q: got %q, want %q", key, got, want)
		}
	}
}
