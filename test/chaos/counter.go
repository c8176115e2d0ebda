package chaos

import (
	"errors"
	"fmt"
)

var (
	errCountTooLow  = errors.New("an increment was lost")
	errCountTooHigh = errors.New("an increment ran twice, or after it was refused")
)

// checkCounter requires every value that a counter showed to lie between its
// acknowledged increments and those plus the ones that may have run.
func checkCounter(h History) error {
	for _, seen := range h.Calls {
		if seen.Outcome != Answered || seen.Kind != Increment && seen.Kind != GetCounter {
			continue
		}
		var least, most int64
		if seen.Kind == Increment {
			least++
		}
		for _, call := range h.Calls {
			if h.durableAt(call, seen) {
				least++
			}
			if call.mayHaveWritten() && call.Start <= seen.End {
				most++
			}
		}
		switch {
		case seen.Count < least:
			return fmt.Errorf("%w: want at least %d from %v", errCountTooLow, least, seen)
		case seen.Count > most:
			return fmt.Errorf("%w: want at most %d from %v", errCountTooHigh, most, seen)
		}
	}
	return nil
}
