package service

import (
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/stats"
)

const numCodes = codes.Unauthenticated + 1

// Stats are atomic counters, which are cheaper to update than labelled metrics.
// They get their labels when they are read.
type Stats struct {
	Latency      [maxMethods]stats.Histogram
	Hits, Misses atomic.Uint64 // keys read
	Streams      atomic.Int64  // open now
	// OverQuota counts those of the OVERLOADED calls that their caller's own quota refused.
	OverQuota atomic.Uint64

	// Leases: granted; filled; voided or expired before the fill; and the
	// callers that waited for another's.
	Granted, Filled, Voided, Waited atomic.Uint64
	// Released counts the leases that were given up.
	Released atomic.Uint64

	// Executed and ExecuteFailed count the commands of Execute by their result.
	Executed, ExecuteFailed atomic.Uint64
	// Scanned and DeletedByPrefix count the keys of Scan and of DeletePrefix.
	Scanned, DeletedByPrefix atomic.Uint64

	calls      [maxMethods][numCodes][len(codeOf)]atomic.Uint64
	failedKeys [maxMethods][len(codeOf)]atomic.Uint64
	// callers has a *CallerStats for each name. It outlives a reload of the callers file.
	callers sync.Map
}

// A CallCount is how many calls of a method ended in one way.
type CallCount struct {
	Method Method
	Code   codes.Code
	Reason string // empty if there is none
	Count  uint64
}

// Calls returns the counts that are not zero, and one for each method and reason
// even if it is: Prometheus's rate misses the first increase of a new series.
func (s *Stats) Calls() []CallCount {
	var counts []CallCount
	for _, method := range Methods() {
		for code := range numCodes {
			for reason := range cachev1.Reason(len(codeOf)) {
				if n := s.calls[method][code][reason].Load(); n > 0 || code == codeOf[reason] {
					counts = append(counts, CallCount{method, code, reasonName(reason), n})
				}
			}
		}
	}
	return counts
}

// FailedKeys returns how many keys have failed in calls that did not, for each method
// that reports errors by key and each reason.
func (s *Stats) FailedKeys() []CallCount {
	var counts []CallCount
	for _, rpc := range []multiplexable{&mgetRPC, &msetRPC, &deleteRPC, &executeRPC} {
		method := Method(rpc.descriptor().Index())
		for reason := range cachev1.Reason(len(codeOf)) {
			counts = append(counts, CallCount{method, codeOf[reason], reasonName(reason), s.failedKeys[method][reason].Load()})
		}
	}
	return counts
}

// count records the end of n calls with the same result. f is nil for a success.
func (s *Stats) count(method Method, f *statusError, took time.Duration, n uint64) {
	if !method.IsStream() {
		s.Latency[method].ObserveMany(took, n)
	}
	if f == nil {
		s.calls[method][codes.OK][0].Add(n)
	} else {
		s.calls[method][min(f.code, numCodes-1)][f.reason].Add(n)
	}
	if f != nil && f.overQuota() {
		s.OverQuota.Add(n)
	}
}

// countSuccesses records the end of calls that took equally long.
func (s *Stats) countSuccesses(ofCaller *CallerStats, counts *[maxMethods]uint64, took time.Duration) {
	for method, n := range counts {
		if n > 0 {
			s.count(Method(method), nil, took, n)
			ofCaller.count(Method(method), nil, took, n)
		}
	}
}

// lookups are the keys that were read and found, and those that were not.
type lookups struct{ hits, misses uint64 }

func (l *lookups) count(found bool) {
	if found {
		l.hits++
	} else {
		l.misses++
	}
}

// A tally counts locally what calls did, which avoids contention on Stats. All but its
// lookups are counted only for a caller of the callers file.
type tally struct {
	lookups
	keys, readBytes, writtenBytes, shortenedTTLs uint64
}

func (t *tally) add(other *tally) {
	t.hits, t.misses, t.keys = t.hits+other.hits, t.misses+other.misses, t.keys+other.keys
	t.readBytes, t.writtenBytes = t.readBytes+other.readBytes, t.writtenBytes+other.writtenBytes
	t.shortenedTTLs += other.shortenedTTLs
}

// addTally adds to the server's counters, and to those of a caller unless that is nil.
func (s *Stats) addTally(ofCaller *CallerStats, t *tally) {
	addIfAny(&s.Hits, t.hits)
	addIfAny(&s.Misses, t.misses)
	if c := ofCaller; c != nil {
		addIfAny(&c.Hits, t.hits)
		addIfAny(&c.Misses, t.misses)
		addIfAny(&c.Keys, t.keys)
		addIfAny(&c.ReadBytes, t.readBytes)
		addIfAny(&c.WrittenBytes, t.writtenBytes)
		addIfAny(&c.ShortenedTTLs, t.shortenedTTLs)
	}
}

func addIfAny(counter *atomic.Uint64, n uint64) {
	if n > 0 {
		counter.Add(n)
	}
}
