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

// A register is the state of one key. A crash is two steps in its history: the
// last moment that reached the replica, and then the fall back to it.
type register struct{ primary, replica string }

// A step returns the state after an operation, and whether r permits it.
type step func(r register) (register, bool)

func replicate(r register) (register, bool) { return register{r.primary, r.primary}, true }
func fallBack(r register) (register, bool)  { return register{primary: r.replica}, true }

func (c Call) step(r register) (register, bool) {
	if c.Kind == Get {
		return r, r.primary == c.Value
	}
	applies := c.Kind == Set || r.primary == c.Expect
	if applies {
		r.primary = c.Value
	}
	return r, c.Outcome == Unknown || applies == c.wrote()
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
	for _, call := range h.Calls {
		switch {
		case call.Kind != Get && call.Kind != Set && call.Kind != CompareAndSet:
		case call.Outcome == Answered:
			add(call.step, call.Start, call.End, call)
		case call.mayHaveWritten():
			// Last of all is as good as never.
			add(call.step, call.Start, math.MaxInt64, call)
		}
	}
	if len(operations) == 0 {
		return nil
	}
	for _, crash := range h.Crashes {
		add(replicate, crash.Replicated, crash.Died, crash)
		add(fallBack, crash.Died+1, crash.Died+1, crash)
	}

	switch result, info := porcupine.CheckOperationsVerbose(registerModel, operations, time.Minute); result {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		return fmt.Errorf("%w; the calls around the first that fits no order:%s", errNotLinearizable, deadEnd(operations, info))
	default:
		return errors.New("the search for an order ran out of time")
	}
}

// deadEnd lists the operations near the end of the longest order found.
func deadEnd(operations []porcupine.Operation, info porcupine.LinearizationInfo) string {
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
