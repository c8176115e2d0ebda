// Package chaos checks the results that callers got while faults were injected
// into a cluster. TestChaos injects the faults.
package chaos

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

// A Kind is what a call does to its key.
type Kind string

// A key is a register, a counter or an idempotent key, and each kind of call
// applies to one of these. Every write of a register or of an idempotent key
// has a unique value. The writes of an idempotent key may run more than once,
// so its history need not be linearizable.
const (
	Get           Kind = "Get"
	EventualGet   Kind = "EVENTUAL Get"
	LocalGet      Kind = "Get through a local cache"
	Set           Kind = "Set"
	CompareAndSet Kind = "compare-and-set"
	Increment     Kind = "Increment"
	GetCounter    Kind = "Get of a counter"
	IdempotentSet Kind = "idempotent Set"
	GetIdempotent Kind = "Get of an idempotent key"
)

// Writes reports whether calls of this kind can change their key.
func (k Kind) Writes() bool {
	return k == Set || k == CompareAndSet || k == Increment || k == IdempotentSet
}

// An Outcome is what the caller was told.
type Outcome string

// The outcomes of a call.
const (
	Answered Outcome = "answered"
	Refused  Outcome = "refused" // it took no effect, and never will
	Unknown  Outcome = "unknown" // it may take effect at any later time
)

// A Call is one operation on one key. A batch is a Call for each of its keys.
type Call struct {
	Kind       Kind
	Key        string
	Server     int
	Start, End time.Duration // since the history began
	Outcome    Outcome
	// ByLibrary says that it was made by the one client of its server that has a local cache.
	ByLibrary bool

	Value   string // written or read; empty for a miss
	Expect  string // what a compare-and-set requires
	Applied bool   // whether an answered compare-and-set held
	Count   int64  // a counter's value
}

func (c Call) String() string {
	detail := fmt.Sprintf("%q", c.Value)
	switch c.Kind {
	case CompareAndSet:
		detail = fmt.Sprintf("%q to %q, applied=%t", c.Expect, c.Value, c.Applied)
	case Increment, GetCounter:
		detail = fmt.Sprint(c.Count)
	}
	return fmt.Sprintf("[%v, %v] server %d: %s %s, %s", c.Start, c.End, c.Server, c.Kind, detail, c.Outcome)
}

// wrote reports whether the call is known to have changed its key.
func (c Call) wrote() bool {
	return c.Kind.Writes() && c.Outcome == Answered && (c.Kind != CompareAndSet || c.Applied)
}

// mayHaveWritten reports whether the call can have changed its key.
func (c Call) mayHaveWritten() bool {
	return c.wrote() || c.Kind.Writes() && c.Outcome == Unknown
}

// A Crash is the loss of a primary. Replication is asynchronous, so its keys
// revert to what they held at some moment between Replicated and Died.
type Crash struct {
	Keys       []string      // those of its shard
	Replicated time.Duration // the promoted replica had every write up to here
	Died       time.Duration // the primary ran nothing after this
}

func (c Crash) String() string { return fmt.Sprintf("[%v, %v] crash", c.Replicated, c.Died) }

// A History is every call on a set of keys that began absent.
type History struct {
	Calls   []Call
	Crashes []Crash
	// MaxStaleness bounds the EVENTUAL reads of each server.
	MaxStaleness []time.Duration
	// FaultFree is set if there was no fault. Servers must then read their own writes.
	FaultFree bool
}

// Check returns a violation for each key and rule that has any.
func (h History) Check() error {
	byKey := map[string][]Call{}
	for _, call := range h.Calls {
		byKey[call.Key] = append(byKey[call.Key], call)
	}
	var violations []error
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		one := h
		one.Calls = byKey[key]
		one.Crashes = slices.DeleteFunc(slices.Clone(h.Crashes), func(c Crash) bool { return !slices.Contains(c.Keys, key) })
		// Each rule sees the history of one key.
		for _, rule := range []func(History) error{checkLinearizable, checkCounter, checkStaleness} {
			if err := rule(one); err != nil {
				violations = append(violations, fmt.Errorf("key %s: %w", key, err))
			}
		}
	}
	return errors.Join(violations...)
}

// durableAt reports whether write had been acknowledged when read began, and
// no crash can have undone it by the time that read ended.
func (h History) durableAt(write, read Call) bool {
	return write.wrote() && write.End < read.Start && !slices.ContainsFunc(h.Crashes, func(c Crash) bool {
		return write.End >= c.Replicated && write.Start <= c.Died && read.End > c.Died
	})
}
