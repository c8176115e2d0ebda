package topology

import (
	"math/rand/v2"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestSlotsAreThoseOfARealNode(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1})

	// Every arrangement of braces and two letters, up to six long.
	keys := []string{""}
	for i := 0; len(keys[i]) < 6; i++ {
		for _, next := range []string{"{", "}", "a", "\xff"} {
			keys = append(keys, keys[i]+next)
		}
	}
	random := rand.NewChaCha8([32]byte{1})
	for size := range 500 {
		key := make([]byte, size)
		_, _ = random.Read(key)
		keys = append(keys, string(key))
	}

	for _, key := range keys {
		if got, want := SlotOf([]byte(key)), c.Slot(key); int(got) != want {
			t.Fatalf("%q: got slot %d, want %d", key, got, want)
		}
	}
}
