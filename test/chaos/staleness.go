package chaos

import (
	"errors"
	"fmt"
	"time"
)

var (
	errNeverWritten     = errors.New("read a value that was never written")
	errTooStale         = errors.New("read a value that is too stale")
	errOwnWriteMissed   = errors.New("a server missed its own write")
	errLocalTooStale    = errors.New("a local cache returned a value that is too stale")
	errLocalWriteMissed = errors.New("a client with a local cache missed its own write")
)

// maxLocalStaleness is the bound of promise 8.
const maxLocalStaleness = 3 * time.Second

// checkStaleness requires each EVENTUAL or local read to return a value that was written,
// and not replaced longer ago than its server's bound. For the STRONG reads of
// an idempotent key, that bound is zero.
func checkStaleness(h History) error {
	// A miss reads the state from before the first call.
	writes := map[string]Call{"": {Start: -1, End: -1, Outcome: Answered}}
	for _, call := range h.Calls {
		if call.mayHaveWritten() && call.Kind != Increment {
			writes[call.Value] = call
		}
	}
	for _, read := range h.Calls {
		if read.Kind != EventualGet && read.Kind != LocalGet && read.Kind != GetIdempotent || read.Outcome != Answered {
			continue
		}
		source, written := writes[read.Value]
		if !written || source.Start > read.End {
			return fmt.Errorf("%w: %v", errNeverWritten, read)
		}
		if err := h.checkReplaced(source, read); err != nil {
			return err
		}
	}
	return nil
}

// checkReplaced looks for a write after source that read should have returned.
func (h History) checkReplaced(source, read Call) error {
	if source.Outcome == Unknown {
		return nil // it may have run just before the read
	}
	for _, later := range h.Calls {
		switch age := read.Start - later.End; {
		case later.Start <= source.End || !h.durableAt(later, read):
		case read.Kind == LocalGet && later.ByLibrary && later.Server == read.Server:
			return fmt.Errorf("%w: %v came after %v", errLocalWriteMissed, read, later)
		case read.Kind == LocalGet && age > maxLocalStaleness:
			return fmt.Errorf("%w: %v began %v after %v", errLocalTooStale, read, age, later)
		case read.Kind == LocalGet:
		case read.Kind == GetIdempotent || age > h.MaxStaleness[read.Server]:
			return fmt.Errorf("%w: %v began %v after %v", errTooStale, read, age, later)
		case h.FaultFree && later.Server == read.Server:
			return fmt.Errorf("%w: %v came after %v", errOwnWriteMissed, read, later)
		}
	}
	return nil
}
