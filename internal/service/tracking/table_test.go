package tracking

import (
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func track(s *Stream, key string) { s.Track([]byte(key), topology.SlotOf([]byte(key)), time.Now()) }

// A model is what a stream's caller keeps.
type model struct {
	*Stream
	kept map[string]bool
}

func (m model) applyReports(maxBytes int) {
	for reports, ok := m.TakeReports(maxBytes); ok; reports, ok = m.TakeReports(maxBytes) {
		if reports.All {
			clear(m.kept)
		}
		for _, key := range reports.Keys {
			delete(m.kept, string(key))
		}
	}
}

func TestNoChangeGoesUnreportedAndTheLimitHolds(t *testing.T) {
	t.Parallel()
	const limit = 16 << 10
	random, table := rand.New(rand.NewPCG(1, 2)), New(Config{Bytes: limit, MaxAge: time.Hour})
	var models []model
	for i := range 6 {
		models = append(models, model{table.Open(fmt.Sprint("caller", i%3), func() {}), map[string]bool{}})
	}
	for step := range 20_000 {
		m, key := models[random.IntN(len(models))], fmt.Sprint("k", random.IntN(200))
		switch action := random.IntN(100); {
		case action < 94:
			m.kept[key] = true
			track(m.Stream, key)
		case action < 95:
			m.DropAll()
		default:
			if action%2 == 0 {
				table.KeyChanged([]byte(key))
			} else {
				table.SlotChanged(topology.SlotOf([]byte(key)))
			}
			for _, other := range models {
				if other.applyReports(100); other.kept[key] {
					t.Fatalf("step %d: %s was not reported", step, key)
				}
			}
		}
		if bytes := table.Stats().Bytes; bytes > limit {
			t.Fatalf("step %d: it holds %d bytes", step, bytes)
		}
	}
	for _, m := range models {
		m.Close()
		track(m.Stream, "after Close")
	}
	if stats := table.Stats(); stats.Keys != 0 || stats.Bytes != 0 || stats.Reports[NoRoom] == 0 || len(table.callers) != 0 {
		t.Errorf("at the end: %+v", stats)
	}
}

func TestACallerWithManyStreamsPushesNoOtherOut(t *testing.T) {
	t.Parallel()
	table := New(Config{Bytes: 1 << 20, MaxAge: time.Hour})
	modest := table.Open("modest", func() {})
	defer modest.Close()
	for i := range 1000 {
		track(modest, fmt.Sprint("modest", i))
	}
	for i := range 200 {
		greedy := table.Open("greedy", func() {})
		defer greedy.Close()
		for j := range 100 {
			track(greedy, fmt.Sprint(i, ":", j))
		}
	}
	if reports, ok := modest.TakeReports(math.MaxInt); ok {
		t.Errorf("the modest caller lost %d keys", len(reports.Keys))
	}
}

func TestOldKeysAreForgottenAndUntakenReportsBecomeOne(t *testing.T) {
	t.Parallel()
	table := New(Config{Bytes: 1 << 20, MaxAge: time.Millisecond})
	var wakes atomic.Int32
	idle, stuck := table.Open("", func() { t.Error("a key that nobody keeps was reported") }), table.Open("", func() { wakes.Add(1) })
	track(idle, "old")
	track(stuck, "changed")
	table.KeyChanged([]byte("changed"))
	testcluster.Eventually(t, "the table to be empty", func() bool { return table.Stats().Bytes == 0 })
	if reports, _ := stuck.TakeReports(math.MaxInt); !reports.All || wakes.Load() != 1 {
		t.Errorf("got %+v after %d wakes", reports, wakes.Load())
	}
}

// It is not parallel, because it measures the heap.
func TestTheChargeCoversTheMemory(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	table := New(Config{Bytes: 1 << 30, MaxAge: time.Hour})
	s, before := table.Open("", func() {}), heap()
	defer s.Close()
	for i := range 60_000 { // The maps have just grown.
		track(s, fmt.Sprint("user:profile:", i))
	}
	if used, charged := heap()-before, table.Stats().Bytes; used > charged {
		t.Errorf("%d bytes are used, and %d charged", used, charged)
	}
}
