// Package chaos judges what callers saw while a cluster was being broken. Its
// tests do the breaking: see TestChaos.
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

// A key is either a register, whose every write has a value of its own, or a
// counter.
const (
	Get           Kind = "Get"
	EventualGet   Kind = "EVENTUAL Get"
	Set           Kind = "Set"
	CompareAndSet Kind = "compare-and-set"
	Increment     Kind = "Increment"
	GetCounter    Kind = "Get of a counter"
)

// Writes reports whether calls of this kind can change their key.
func (k Kind) Writes() bool { return k == Set || k == CompareAndSet || k == Increment }

// An Outcome is what the caller was told.
type Outcome string

// The outcomes of a call.
const (
	Answered Outcome = "answered"
	Refused  Outcome = "refused" // it took no effect, and never will
	Unknown  Outcome = "unknown" // it may take effect, once, at any later time
)

// A Call is one operation on one key. A batch is a Call for each of its keys.
type Call struct {
	Kind       Kind
	Key        string
	Server     int
	Start, End time.Duration // since the history began
	Outcome    Outcome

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

// A Crash is the end of a primary. Replication is asynchronous, so its keys
// fall back to what they held at some moment between Replicated and Died.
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
	// Calm says that there was no fault, so servers must show their own writes.
	Calm bool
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
