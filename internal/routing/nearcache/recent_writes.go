package nearcache

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The lifetime of an entry is divided into this many periods, each with a filter.
	periodsPerLifetime = 3
	// filterWords makes a filter 2 MiB. With a million keys in it, about one other
	// key in 200 is mistaken for one of them.
	filterWords = 1 << 18
	bitsPerKey  = 5
)

// recentWrites remembers keys for at least a lifetime, and at most a third longer,
// in fixed memory. It is a ring of Bloom filters, one for each period.
type recentWrites struct {
	period  time.Duration
	seed    maphash.Seed
	filters [periodsPerLifetime + 1]filter
}

type filter struct {
	mu sync.Mutex // held while the filter is cleared for a new period
	// period is the number of the period that the filter holds, counted from 1.
	period atomic.Int64
	words  [filterWords]atomic.Uint64
}

func newRecentWrites(lifetime time.Duration) *recentWrites {
	return &recentWrites{period: lifetime/periodsPerLifetime + 1, seed: maphash.MakeSeed()}
}

// locate returns the word and the bits that stand for key. All bits of a key are
// in one word, so that adding it is one atomic operation.
func (r *recentWrites) locate(key []byte) (word int, bits uint64) {
	hash := maphash.Bytes(r.seed, key)
	for range bitsPerKey {
		bits |= 1 << (hash % 64)
		hash /= 64
	}
	return int(hash % filterWords), bits
}

func (r *recentWrites) add(key []byte, now time.Duration) {
	period := int64(now/r.period) + 1
	f := &r.filters[period%int64(len(r.filters))]
	if f.period.Load() < period {
		f.startPeriod(period)
	}
	word, bits := r.locate(key)
	f.words[word].Or(bits)
}

func (f *filter) startPeriod(period int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.period.Load() >= period {
		return
	}
	for i := range f.words {
		if f.words[i].Load() != 0 { // Memory that was never written stays unmapped.
			f.words[i].Store(0)
		}
	}
	f.period.Store(period)
}

func (r *recentWrites) has(key []byte, now time.Duration) bool {
	oldest := int64(now/r.period) + 1 - periodsPerLifetime
	word, bits := r.locate(key)
	for i := range r.filters {
		if f := &r.filters[i]; f.period.Load() >= max(oldest, 1) && f.words[word].Load()&bits == bits {
			return true
		}
	}
	return false
}
