package routing

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Cause is the kind of an Error.
type Cause uint8

// The causes.
const (
	Unreachable   Cause = iota + 1 // the node did not answer
	ClusterDown                    // the slot is not served now
	Unstable                       // redirects did not settle
	Overloaded                     // there was no room for the command or its reply
	TooLarge                       // the reply was past a limit
	WrongType                      // the key holds another type
	ScriptFailed                   // a caller's script failed
	Full                           // the node is at its memory limit
	Refused                        // the node refused for another reason
	Expired                        // time ran out before any node was tried
	Canceled                       // the caller left
	CommandFailed                  // the node rejected a caller's command
	Stopping                       // the server stops before any node was tried
)

func (c Cause) String() string {
	return [...]string{
		"", "unreachable", "cluster_down", "unstable", "overloaded", "too_large",
		"wrong_type", "script_failed", "full", "refused", "expired", "canceled", "command_failed", "stopping",
	}[c]
}

// An Error reports a command that failed and will not be retried.
type Error struct {
	Cause Cause
	Node  *cluster.Node // nil if none was involved
	Slot  topology.Slot // see HasSlot
	// MaybeRan is set if the command is a write that was sent and not answered.
	MaybeRan bool
	Err      error
}

// HasSlot is false for a command without keys.
func (e *Error) HasSlot() bool { return e.Slot != anySlot }

func (e *Error) Unwrap() error { return e.Err }

func (e *Error) Error() string {
	before, after := e.Around()
	if e.HasSlot() {
		return before + strconv.Itoa(int(e.Slot)) + after
	}
	return before + after
}

// Around returns the parts of the message before and after the slot's number. The
// errors of many keys differ only in that.
func (e *Error) Around() (before, after string) {
	if n := e.Node; n != nil && n.DialAddr != n.Addr {
		before = fmt.Sprintf("node %s (dialled as %s), ", n.Addr, n.DialAddr)
	} else if n != nil {
		before = fmt.Sprintf("node %s, ", n.Addr)
	}
	if e.HasSlot() {
		return before + "slot ", ": " + e.Err.Error()
	}
	return before + "any slot", ": " + e.Err.Error()
}

// wrapperLocation matches the position that the wrapper of a caller's script adds to an error.
var wrapperLocation = regexp.MustCompile(` \(user_script:\d+\)$`)

// Reply returns the error reply with which the node ran or rejected the command, or "".
func (e *Error) Reply() string {
	reply, ok := errors.AsType[cluster.ReplyError](e.Err)
	if !ok || !e.isFinal() {
		return ""
	}
	return wrapperLocation.ReplaceAllString(string(reply), "")
}

// isFinal reports whether the node has run or rejected the command, so that it
// cannot take effect later.
func (e *Error) isFinal() bool {
	switch e.Cause {
	case TooLarge, WrongType, ScriptFailed, Full, Refused, CommandFailed:
		return !e.MaybeRan
	}
	return false
}

// ErrCanceled is the Err of a call that was canceled by a caller who still gets its result.
// It can also be the cause of the call's context.
var ErrCanceled = fmt.Errorf("%w by its caller", context.Canceled)

// errDeadline aborts a call whose deadline has passed. Each of its commands then
// fails with what was delaying it, or with this if nothing was.
var errDeadline = &Error{Cause: Expired, Err: errors.New("the deadline passed before anything was sent")}

var (
	errResponseSize = errors.New("the response would pass its size limit (--max-response-size)")
	errMiscounted   = errors.New("the node sent more or fewer replies than the call has commands, so none was used: check the commands' arguments")
	errStopping     = errors.New("the server is stopping, and had not sent it")
	errUncovered    = errors.New("no node serves this slot")
	errNotPrimary   = errors.New("the node is no longer a primary")
	// A call that waits for a failing node holds more memory than that node's limits
	// count: its commands for other nodes, their replies, and the calls that came
	// in the same message. So such calls are the first to be refused.
	errMemoryPressure = fmt.Errorf("%w: it is not serving, and memory is tight (--max-inflight-bytes)", cluster.ErrOverloaded)
)
