package usage

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/service/access"
)

const maxLargest = 3

// An Estimate is about the keys of one owner.
type Estimate struct {
	// Callers may write these keys. There are several if they share a prefix, and none if no caller may.
	Callers []string
	// Sampled is how many of the keys were looked at.
	Sampled                 int
	Keys, Bytes, WithoutTTL float64
	// Largest are the largest keys of the sample, in that order.
	Largest []Key

	variance float64 // of Bytes
}

// Margin returns by how much Bytes may be wrong, at 95% confidence. It does not allow for keys that
// are so rare that the sample has none of them.
func (e *Estimate) Margin() float64 { return 1.96 * math.Sqrt(e.variance) }

// Estimates returns one for each caller that may write, and for each other owner of a sampled key. The
// largest comes first. A key belongs to the writers with the longest prefix that matches it.
func Estimates(callers []*access.Caller, samples []Sample) []*Estimate {
	o := newOwners(callers)
	for _, sample := range samples {
		o.add(sample)
	}
	estimates := slices.DeleteFunc(o.estimates, func(e *Estimate) bool { return len(e.Callers) == 0 && e.Sampled == 0 })
	slices.SortStableFunc(estimates, func(a, b *Estimate) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return estimates
}

type owners struct {
	byPrefix  map[string]*Estimate
	prefixes  []string // the longest first; the last is ""
	estimates []*Estimate
}

func newOwners(callers []*access.Caller) *owners {
	writers := map[string][]string{"": nil}
	for _, caller := range callers {
		for _, prefix := range caller.Prefixes() {
			if caller.MayWrite() && !slices.Contains(writers[prefix], caller.Name) {
				writers[prefix] = append(writers[prefix], caller.Name)
			}
		}
	}
	o := &owners{byPrefix: map[string]*Estimate{}}
	for prefix := range writers {
		o.prefixes = append(o.prefixes, prefix)
	}
	slices.SortFunc(o.prefixes, func(a, b string) int { return cmp.Or(cmp.Compare(len(b), len(a)), cmp.Compare(a, b)) })
	for _, prefix := range o.prefixes {
		i := slices.IndexFunc(o.estimates, func(e *Estimate) bool { return slices.Equal(e.Callers, writers[prefix]) })
		if i < 0 {
			i, o.estimates = len(o.estimates), append(o.estimates, &Estimate{Callers: writers[prefix]})
		}
		o.byPrefix[prefix] = o.estimates[i]
	}
	return o
}

func (o *owners) of(key string) *Estimate {
	return o.byPrefix[o.prefixes[slices.IndexFunc(o.prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })]]
}

// add lets each key of a sample stand for an equal share of its node's keys.
func (o *owners) add(sample Sample) {
	n, weight := float64(len(sample.Keys)), 1.0
	if !sample.Complete {
		weight = float64(sample.Total) / n
	}
	sums, squares := map[*Estimate]float64{}, map[*Estimate]float64{}
	for _, key := range sample.Keys {
		e, size := o.of(key.Name), float64(key.Bytes)
		e.Sampled, e.Keys, e.Bytes = e.Sampled+1, e.Keys+weight, e.Bytes+weight*size
		if !key.Expires {
			e.WithoutTTL += weight
		}
		e.noteSize(key)
		sums[e], squares[e] = sums[e]+size, squares[e]+size*size
	}
	if !sample.Complete {
		for e, sum := range sums {
			e.variance += weight * weight * max(0, squares[e]-sum*sum/n)
		}
	}
}

func (e *Estimate) noteSize(key Key) {
	if slices.ContainsFunc(e.Largest, func(other Key) bool { return other.Name == key.Name }) {
		return
	}
	e.Largest = append(e.Largest, key)
	slices.SortStableFunc(e.Largest, func(a, b Key) int { return cmp.Compare(b.Bytes, a.Bytes) })
	e.Largest = e.Largest[:min(len(e.Largest), maxLargest)]
}
