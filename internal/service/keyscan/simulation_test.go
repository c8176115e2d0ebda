package keyscan

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// scanAll runs a whole scan, with only the encoded cursor kept between pages.
// It returns how often each key was listed.
func scanAll(t *testing.T, m *model, prefix string, limit int, betweenPages func()) map[string]int {
	t.Helper()
	listed := map[string]int{}
	var encoded []byte
	for range 5000 {
		cursor, err := DecodeCursor([]byte(prefix), encoded)
		if err != nil {
			t.Fatal(err)
		}
		limits := Limits{Keys: limit, Bytes: 1 << 20, Deadline: time.Now().Add(time.Minute)}
		keys, err := (&Scanner{Cluster: m, Send: m.send}).Page(t.Context(), cursor, limits)
		if err != nil || len(keys) > 3*limit {
			t.Fatalf("got %d keys for a limit of %d, and the error %v", len(keys), limit, err)
		}
		for _, key := range keys {
			listed[string(key)]++
		}
		if encoded = cursor.Encode(); encoded == nil {
			return listed
		}
		betweenPages()
	}
	t.Fatal("the scan does not end")
	return nil
}

// keysInSlots returns keys of two prefixes, spread over the given number of slots.
func keysInSlots(slots, count int) (keys []string) {
	for i := range count {
		keys = append(keys, fmt.Sprintf("%s:{%d}:%d", []string{"a", "a", "b"}[i/slots%3], i%slots, i))
	}
	return keys
}

func checkListed(t *testing.T, listed map[string]int, keys []string, prefix string) {
	t.Helper()
	for _, key := range keys {
		if want := strings.HasPrefix(key, prefix); listed[key] > 0 != want {
			t.Fatalf("the key %s was listed %d times for the prefix %q", key, listed[key], prefix)
		}
	}
}

func TestSimulation(t *testing.T) {
	t.Parallel()
	seeds := 600
	if testing.Short() {
		seeds = 100
	}
	for seed := range seeds {
		synctest.Test(t, func(t *testing.T) {
			defer func() {
				if t.Failed() {
					t.Logf("seed %d", seed)
				}
			}()
			keys := keysInSlots(1+seed%5, 60)
			prefix := []string{"", "a:", "a:{0}"}[seed%3]
			m := newModel(uint64(seed), keys)
			m.changesLeft = m.random.IntN(150) // Migrations that are then under way stay half done.
			listed := scanAll(t, m, prefix, 1+m.random.IntN(10), func() {
				for range m.random.IntN(2) * m.random.IntN(8) {
					m.change()
				}
			})
			checkListed(t, listed, keys, prefix)
		})
	}
}

func TestAQuietClusterListsEachKeyOnce(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		keys := keysInSlots(50, 300)
		listed := scanAll(t, newModel(1, keys), "a:", 7, func() {})
		checkListed(t, listed, keys, "a:")
		for key, times := range listed {
			if times != 1 {
				t.Errorf("%s was listed %d times", key, times)
			}
		}
	})
}

func TestAScanEndsWhileSlotsKeepMoving(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		keys := keysInSlots(100, 600)
		m := newModel(1, keys)
		listed := scanAll(t, m, "a:", 10, func() {
			m.handOver(m.busySlots[m.random.IntN(len(m.busySlots))], m.shards[m.random.IntN(len(m.shards))])
		})
		checkListed(t, listed, keys, "a:")
	})
}

func TestMoreOpenMigrationsThanACursorHolds(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		keys := keysInSlots(3*maxMigrations, 6*maxMigrations)
		m := newModel(1, keys)
		for _, slot := range m.busySlots {
			m.targets[slot] = m.shards[firstShards]
			m.moveKeys(slot, m.owner(slot), m.targets[slot], 50)
		}
		checkListed(t, scanAll(t, m, "", 100, func() {}), keys, "")
	})
}

func TestAHashTagVisitsOneNode(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		keys := keysInSlots(20, 300)
		m := newModel(1, keys)
		checkListed(t, scanAll(t, m, "a:{3}", 2, func() {}), keys, "a:{3}")
		if len(m.scans) != 1 || m.scans[m.owner(topology.SlotOf([]byte("3")))] == 0 {
			t.Errorf("%d nodes were scanned", len(m.scans))
		}
	})
}
