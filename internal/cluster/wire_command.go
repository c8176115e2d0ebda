package cluster

import (
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// A WireCommand is one request to a node, and then its reply.
type WireCommand struct {
	// Head is nil for a placeholder, which sends nothing; see Elements.
	Head *resp.Head
	// Args are not copied, and must not change.
	Args [][]byte
	// Asking sends ASKING right before the command.
	Asking bool
	// Checked marks a command that may get more or fewer replies than one. A Marker
	// must follow each run of such commands.
	Checked bool
	// AnyLength exempts the reply from the limit on a value's size. Account still applies.
	AnyLength bool
	// Elements, if not zero, is the length of the list that is expected. Reply is then
	// an empty List, and the placeholders that follow get one element each, with its
	// own Dropped. The last of them may have Elements too.
	Elements int32
	// Account pays for the reply, unless that is a resp.ShortString.
	Account *budget.Account

	Reply resp.Value
	// Dropped says why a reply that came was not kept.
	Dropped *resp.DroppedError
	// Miscounted says that the node did not send one reply for each command of this
	// Checked run. Reply and Dropped then mean nothing.
	Miscounted bool
}

// Marker ends a run of Checked commands. Its reply shows where theirs end, so that a
// wrong number of them cannot shift the replies of other callers. Redis 8.8 answers
// "SET k v IFDEQ bad GET" twice, for example.
//
// It is HELLO because a node answers that in any state and for any user, and no command
// on a key has such a reply. A node refuses PING under MISCONF, and the least ACL has no ECHO.
var Marker = newCommand("HELLO", "3")

// Multi and Exec begin and end a transaction.
var (
	Multi = newCommand("MULTI")
	Exec  = newCommand("EXEC")
)

func (c *WireCommand) isMarker() bool { return c.Head == Marker.Head }

var asking = resp.AppendCommand(nil, "ASKING")

// size returns the command's length on the wire.
func (c *WireCommand) size() int {
	switch {
	case c.Head == nil:
		return 0
	case c.Asking:
		return len(asking) + c.Head.Size(c.Args)
	}
	return c.Head.Size(c.Args)
}

// Failed reports whether the reply is an error.
func (c *WireCommand) Failed() bool { return c.Reply.Kind == resp.Error }
