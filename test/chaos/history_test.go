package chaos

import (
	"errors"
	"strconv"
	"testing"
	"time"
)

// inTurn gives the calls one key and no overlap: the nth, counted from 0, runs
// from 10n to 10n+1.
func inTurn(calls ...Call) []Call {
	for i := range calls {
		calls[i].Key = "k"
		calls[i].Start = time.Duration(10 * i)
		calls[i].End = calls[i].Start + 1
	}
	return calls
}

// overlapping makes calls[i] last until the end of the history.
func overlapping(calls []Call, i int) []Call {
	calls[i].End = calls[len(calls)-1].End
	return calls
}

func call(kind Kind, value string) Call { return Call{Kind: kind, Value: value, Outcome: Answered} }
func count(kind Kind, n int64) Call     { return Call{Kind: kind, Count: n, Outcome: Answered} }

func swap(from, to string, applied bool) Call {
	return Call{Kind: CompareAndSet, Expect: from, Value: to, Applied: applied, Outcome: Answered}
}

func (c Call) ending(outcome Outcome) Call { c.Outcome = outcome; return c }
func (c Call) through(server int) Call     { c.Server = server; return c }

func TestCheck(t *testing.T) {
	setA, setB, setC := call(Set, "a"), call(Set, "b"), call(Set, "c")
	getA, getB, miss := call(Get, "a"), call(Get, "b"), call(Get, "")
	eventualA := call(EventualGet, "a")
	repeatA, repeatB := call(IdempotentSet, "a"), call(IdempotentSet, "b")
	readA, readB := call(GetIdempotent, "a"), call(GetIdempotent, "b")
	one, two := count(Increment, 1), count(Increment, 2)
	var unknownSets []Call
	for i := range 100 {
		unknownSets = append(unknownSets, call(Set, strconv.Itoa(i)).ending(Unknown))
	}
	crash := func(key string, replicated, died time.Duration) []Crash {
		return []Crash{{Keys: []string{key}, Replicated: replicated, Died: died}}
	}

	for name, tc := range map[string]struct {
		calls     []Call
		crashes   []Crash
		faultFree bool
		want      error
	}{
		"a plain history passes":          {calls: inTurn(miss, setA, swap("a", "b", true), swap("a", "c", false), swap("b", "c", true))},
		"an unknown write may run late":   {calls: inTurn(setA.ending(Unknown), setB, getB, getA)},
		"an unknown write may never run":  {calls: inTurn(setA, setB.ending(Unknown), getA)},
		"a doubled write fails":           {calls: inTurn(setA.ending(Unknown), getA, setB, getA), want: errNotLinearizable},
		"a stale read fails":              {calls: inTurn(setA, setB, getA), want: errNotLinearizable},
		"a false miss fails":              {calls: inTurn(setA, miss), want: errNotLinearizable},
		"a refused write that ran fails":  {calls: inTurn(setA.ending(Refused), getA), want: errNotLinearizable},
		"a doubled compare-and-set fails": {calls: inTurn(setA, swap("a", "b", false), getB), want: errNotLinearizable},

		"an unknown write may fail a compare-and-set": {calls: inTurn(setA, setB.ending(Unknown), swap("a", "c", false))},
		"an unknown write that did so has run":        {calls: inTurn(setA, setB.ending(Unknown), swap("a", "c", false), getA), want: errNotLinearizable},
		"nothing else may fail a compare-and-set":     {calls: inTurn(setA, swap("a", "c", false), setB.ending(Unknown)), want: errNotLinearizable},
		"many unknown writes are quick to check":      {calls: inTurn(append(unknownSets, setA, setB, getA)...), want: errNotLinearizable},

		"a crash may lose what was not replicated": {calls: inTurn(setA, setB, getA), crashes: crash("k", 5, 15)},
		"a crash may lose nothing":                 {calls: inTurn(setA, setB, getB), crashes: crash("k", 5, 15)},
		"a crash keeps what was replicated":        {calls: inTurn(setA, setB, miss), crashes: crash("k", 5, 15), want: errNotLinearizable},
		"a crash does not affect other shards":     {calls: inTurn(setA, setB, getA), crashes: crash("other", 5, 15), want: errNotLinearizable},
		"a loss before the crash fails":            {calls: inTurn(setA, setB, getA), crashes: crash("k", 5, 25), want: errNotLinearizable},
		"a loss after the crash fails":             {calls: inTurn(setA, setB, setC, getB), crashes: crash("k", 5, 15), want: errNotLinearizable},
		"a lost write stays lost":                  {calls: inTurn(setA, setB, getA, getB), crashes: crash("k", 5, 15), want: errNotLinearizable},

		"an unknown increment may count":      {calls: inTurn(one.ending(Unknown), two)},
		"an unknown increment may not count":  {calls: inTurn(one.ending(Unknown), one)},
		"a doubled increment fails":           {calls: inTurn(one.ending(Unknown), count(GetCounter, 2)), want: errCountTooHigh},
		"a refused increment that ran fails":  {calls: inTurn(one.ending(Refused), two), want: errCountTooHigh},
		"a lost increment fails":              {calls: inTurn(one, two, two), want: errCountTooLow},
		"a crash may lose an increment":       {calls: inTurn(one, two, two), crashes: crash("k", 5, 15)},
		"a crash keeps replicated increments": {calls: inTurn(one, two, one), crashes: crash("k", 5, 15), want: errCountTooLow},

		"an idempotent write may run twice":       {calls: overlapping(inTurn(repeatA, readA, repeatB, readB, readA), 0)},
		"an unknown idempotent write may be late": {calls: inTurn(repeatA.ending(Unknown), readA, repeatB, readA)},
		"an answered one may not":                 {calls: inTurn(repeatA, repeatB, readA), want: errTooStale},
		"a lost idempotent write fails":           {calls: inTurn(repeatA, call(GetIdempotent, "")), want: errTooStale},
		"a refused idempotent write must not run": {calls: inTurn(repeatA.ending(Refused), readA), want: errNeverWritten},

		"an eventual read may lag":                      {calls: inTurn(setA, setB, eventualA)},
		"an eventual read past the bound fails":         {calls: inTurn(setA, setB, getB, eventualA), want: errTooStale},
		"an eventual miss past the bound fails":         {calls: inTurn(setA, getA, call(EventualGet, "")), want: errTooStale},
		"an eventual read may follow a loss":            {calls: inTurn(setA, setB, getA, eventualA), crashes: crash("k", 5, 15)},
		"an invented value fails":                       {calls: inTurn(setB, eventualA), want: errNeverWritten},
		"a value from the future fails":                 {calls: inTurn(eventualA, setA), want: errNeverWritten},
		"a value of a refused write fails":              {calls: inTurn(setA.ending(Refused), eventualA), want: errNeverWritten},
		"with no fault, another server's write may lag": {calls: inTurn(setA, setB.through(1), eventualA), faultFree: true},
		"with no fault, a server's own write may not":   {calls: inTurn(setA, setB, eventualA), faultFree: true, want: errOwnWriteMissed},
	} {
		history := History{Calls: tc.calls, Crashes: tc.crashes, FaultFree: tc.faultFree, MaxStaleness: []time.Duration{15, 15}}
		if got := history.Check(); !errors.Is(got, tc.want) {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}
