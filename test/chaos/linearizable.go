package chaos

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

var errNotLinearizable = errors.New("not linearizable")

// A register is the state of one key.
type register struct {
	primary, replica string
	// unseen counts the unknown writes that may still run, and whose values nobody
	// read. They are interchangeable, and as separate operations each would
	// double the search.
	unseen int
}

const unseenValue = "a value that nobody read"

// A step returns the state after an operation, and whether r permits it.
type step func(r register) (register, bool)

// A crash is two steps: replicate, at the last moment that reached the replica,
// and revert to it.
func replicate(r register) (register, bool) {
	r.replica = r.primary
	return r, true
}

func revert(r register) (register, bool) {
	r.primary, r.replica = r.replica, ""
	return r, true
}

func sendUnseen(r register) (register, bool) {
	r.unseen++
	return r, true
}

func (c Call) step(r register) (register, bool) {
	if c.Kind == Get {
		return r, r.primary == c.Value
	}
	holds := c.Kind == Set || r.primary == c.Expect
	switch {
	case !holds:
		return r, !c.wrote()
	case c.mayHaveWritten():
		r.primary = c.Value
		return r, true
	default:
		// Only an unseen write can have failed this compare-and-set.
		r.primary = unseenValue
		r.unseen--
		return r, r.unseen >= 0
	}
}

// seenBy returns the time by which each value had been read, with no limit for
// one that a compare-and-set merely expected.
func seenBy(calls []Call) map[string]time.Duration {
	seen := map[string]time.Duration{}
	see := func(value string, by time.Duration) {
		if earlier, ok := seen[value]; !ok || by < earlier {
			seen[value] = by
		}
	}
	for _, call := range calls {
		if call.Kind == Get && call.Outcome == Answered {
			see(call.Value, call.End)
		} else if call.Kind == CompareAndSet {
			see(call.Expect, math.MaxInt64)
		}
	}
	return seen
}

var registerModel = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, input, _ any) (bool, any) {
		next, ok := input.(step)(state.(register))
		return ok, next
	},
}

// checkLinearizable requires that the STRONG reads and the writes of a register
// can be put in one order that respects real time.
func checkLinearizable(h History) error {
	var operations []porcupine.Operation
	add := func(s step, start, end time.Duration, description fmt.Stringer) {
		operations = append(operations, porcupine.Operation{Input: s, Call: int64(start), Return: int64(end), Metadata: description})
	}
	seen := seenBy(h.Calls)
	for _, call := range h.Calls {
		switch by, wasSeen := seen[call.Value]; {
		case call.Kind != Get && call.Kind != Set && call.Kind != CompareAndSet:
		case call.Outcome == Answered:
			add(call.step, call.Start, call.End, call)
		case call.mayHaveWritten() && wasSeen:
			add(call.step, call.Start, max(call.Start, by), call)
		case call.mayHaveWritten():
			add(sendUnseen, call.Start, call.Start, call)
		}
	}
	if len(operations) == 0 {
		return nil
	}
	for _, crash := range h.Crashes {
		add(replicate, crash.Replicated, crash.Died, crash)
		add(revert, crash.Died+1, crash.Died+1, crash)
	}

	switch result, info := porcupine.CheckOperationsVerbose(registerModel, operations, time.Minute); result {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		return fmt.Errorf("%w; the calls around the first that fits no order:%s", errNotLinearizable, describeFailure(operations, info))
	default:
		return errors.New("the search for an order ran out of time")
	}
}

// describeFailure lists the operations near the end of the longest order found.
func describeFailure(operations []porcupine.Operation, info porcupine.LinearizationInfo) string {
	var longest []int
	for _, order := range info.PartialLinearizations()[0] {
		if len(order) > len(longest) {
			longest = order
		}
	}
	slices.SortFunc(operations, func(a, b porcupine.Operation) int { return cmp.Compare(a.Call, b.Call) })
	const margin = 12
	var list strings.Builder
	for _, operation := range operations[max(0, len(longest)-margin):min(len(operations), len(longest)+margin)] {
		fmt.Fprintf(&list, "\n\t%v", operation.Metadata)
	}
	return list.String()
}
