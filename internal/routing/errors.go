package routing

import (
	"fmt"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Cause is the kind of an Error.
type Cause uint8

// The causes.
const (
	Unreachable  Cause = iota + 1 // the node did not answer
	ClusterDown                   // the slot is not served now
	Unstable                      // redirects did not settle
	Overloaded                    // there was no room for the command or its reply
	TooLarge                      // the reply was past a limit
	WrongType                     // the key holds something else
	ScriptFailed                  // a caller's script failed
	Full                          // the node is at its memory limit
	Refused                       // the node refused for another reason
	Expired                       // time ran out before any node was tried
	Canceled                      // the caller left
)

func (c Cause) String() string {
	return [...]string{
		"", "unreachable", "cluster_down", "unstable", "overloaded", "too_large",
		"wrong_type", "script_failed", "full", "refused", "expired", "canceled",
	}[c]
}

// An Error reports a command that failed for good.
type Error struct {
	Cause Cause
	Node  *cluster.Node // nil if none was involved
	Slot  topology.Slot // see HasSlot
	// MaybeRan is set if the command is a write that was sent and not answered.
	MaybeRan bool
	Err      error
}

// HasSlot is false for a script without keys.
func (e *Error) HasSlot() bool { return e.Slot != anySlot }

func (e *Error) Unwrap() error { return e.Err }

func (e *Error) Error() string {
	var where string
	if n := e.Node; n != nil && n.DialAddr != n.Addr {
		where = fmt.Sprintf("node %s (dialled as %s), ", n.Addr, n.DialAddr)
	} else if n != nil {
		where = fmt.Sprintf("node %s, ", n.Addr)
	}
	if e.HasSlot() {
		return fmt.Sprintf("%sslot %d: %v", where, e.Slot, e.Err)
	}
	return fmt.Sprintf("%sany slot: %v", where, e.Err)
}
