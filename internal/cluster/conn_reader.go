package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

var errUnasked = errors.New("the node sent a reply that nothing asked for")

// read gives each reply to its command, until the connection fails.
func (c *conn) read() error {
	for {
		if err := c.readPushes(); err != nil {
			return err
		}
		b := c.beginReading()
		if b == nil {
			return errUnasked
		}
		c.received, c.receivedFrom = -b.ReplyBytes, c.lastHeard()
		if err := c.discardReplies(b); err != nil {
			return err
		}
		if err := c.readReplies(b); err != nil {
			return err
		}
		c.received = 0
		c.manager.answered(c, b)
		b.Sent = b.Answered
		b.release()
	}
}

// beginReading returns the batch to which the next reply belongs, or nil.
func (c *conn) beginReading() *Batch {
	c.manager.mu.Lock()
	defer c.manager.mu.Unlock()
	c.reading = c.inflight.first
	return c.reading
}

// discardReplies reads the replies that b stands in for.
func (c *conn) discardReplies(b *Batch) error {
	for range b.discardMarkers {
		if _, err := c.skipPastMarker(); err != nil {
			return err
		}
	}
	for range b.discardReplies {
		if err := c.readReply(new(WireCommand), &resp.Limits{}); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) readReplies(b *Batch) (err error) {
	limits := c.manager.node.config.Replies
	if b.Internal {
		limits = ownLimits
	}
	c.in.Expect(len(b.Commands))
	for inMulti := false; b.Answered < len(b.Commands); {
		var n int
		rest := b.Commands[b.Answered:]
		if rest[0].Checked {
			n, err = c.readCheckedRun(rest, &limits)
		} else {
			n, err = c.readCommand(rest, &limits)
		}
		if err != nil {
			return err
		}
		b.Answered += n
		switch command := &rest[0]; command.Head {
		case Multi.Head:
			inMulti = !command.Failed()
		case Exec.Head:
			if inMulti && bytes.HasPrefix(command.Reply.Bytes, []byte("ERR unknown command")) {
				return errors.New("the node has MULTI but no EXEC, and would only queue all further commands")
			}
		}
	}
	return nil
}

var errMiscounted = fmt.Errorf("%w: the node sent more or fewer replies than it was asked for", resp.ErrProtocol)

// readCommand reads the reply to commands[0], and returns how many commands that
// answers: the command and its placeholders.
func (c *conn) readCommand(commands []WireCommand, limits *resp.Limits) (n int, err error) {
	command := &commands[0]
	// If ASKING fails, the command gets a redirect or the same error.
	if command.Asking {
		if err := c.readReply(new(WireCommand), &resp.Limits{}); err != nil {
			return 0, err
		}
	}
	if !c.in.ReadShort(&command.Reply, limits) {
		if err := c.readReply(command, limits); err != nil {
			return 0, err
		}
	}
	n = 1
	switch {
	case command.Elements == 0:
	case command.Reply.Kind != resp.List:
		for n < len(commands) && commands[n].Head == nil {
			n++
		}
	case command.Reply.Int != int64(command.Elements):
		return 0, errMiscounted
	default:
		for range command.Elements {
			read, err := c.readCommand(commands[n:], limits)
			if err != nil {
				return 0, err
			}
			n += read
		}
	}
	return n, nil
}

// readCheckedRun reads the replies up to the next Marker, and returns how many commands
// that answers. If the connection fails before the Marker, none of them is answered.
func (c *conn) readCheckedRun(commands []WireCommand, limits *resp.Limits) (int, error) {
	run := commands[:slices.IndexFunc(commands, func(command WireCommand) bool { return command.isMarker() })]
	c.in.HelloIsMarker = true
	var err error
	for rest := run; len(rest) > 0 && err == nil; {
		var n int
		n, err = c.readCommand(rest, limits)
		rest = rest[n:]
	}
	miscounted, surplus := errors.Is(err, errMiscounted), 0
	if err == nil || miscounted {
		surplus, err = c.skipPastMarker()
	}
	if err != nil {
		return 0, withLastWords(err, run)
	}
	for i := range run {
		run[i].Miscounted = miscounted || surplus > 0
	}
	return len(run) + 1, nil
}

// withLastWords adds to err the error with which a node closes a connection, if one of
// the commands got that.
func withLastWords(err error, commands []WireCommand) error {
	for i := range commands {
		if command := &commands[i]; command.Failed() && bytes.HasPrefix(command.Reply.Bytes, []byte("ERR Protocol error")) {
			return fmt.Errorf("%w, after %s", explainEOF(err), command.Reply.Bytes)
		}
	}
	return err
}

// skipPastMarker discards the reply to the next Marker, and returns how many replies
// it discarded before that.
func (c *conn) skipPastMarker() (skipped int, err error) {
	c.in.HelloIsMarker = true
	for ; ; skipped++ {
		var unwanted WireCommand
		err := c.readReply(&unwanted, &resp.Limits{})
		switch {
		case errors.Is(err, errMiscounted):
			c.in.HelloIsMarker = false
			return skipped, c.in.Skip()
		case err != nil:
			return 0, err
		case unwanted.Failed() && ReplyError(unwanted.Reply.Bytes).Code() == "NOAUTH":
			// The marker may have been refused, and the next one would be taken for it.
			return 0, ReplyError(unwanted.Reply.Bytes)
		}
	}
}

// noRoom is the account for the replies that nobody wants.
var noRoom budget.Account

// readReply sets the Reply or the Dropped of command. If the reply to a Marker comes in
// its place, it leaves that unread, and returns errMiscounted.
func (c *conn) readReply(command *WireCommand, limits *resp.Limits) (err error) {
	if err := c.readPushes(); err != nil {
		return err
	}
	if c.in.HelloIsMarker {
		if isMarker, err := c.in.NextIsHello(); isMarker {
			return errMiscounted
		} else if err != nil {
			return err
		}
	}
	if command.AnyLength {
		limits = &resp.Limits{Depth: limits.Depth}
	}
	limits.Account = command.Account
	if c.reading.abandoned.Load() || command.Account == nil && !c.reading.Internal {
		limits.Account = &noRoom
	}
	if command.Elements > 0 {
		command.Reply, err = c.in.ReadListStart(*limits)
	} else {
		command.Reply, err = c.in.Read(*limits)
	}
	if dropped, ok := errors.AsType[*resp.DroppedError](err); ok {
		command.Dropped = dropped
		return nil
	}
	return err
}

// readPushes handles push messages, such as invalidations, until the next message is a reply.
func (c *conn) readPushes() error {
	for {
		if pushed, err := c.in.Pushed(); !pushed {
			return err
		}
		push, err := c.in.Read(resp.Limits{})
		if err != nil {
			return errors.New("unreadable push: " + err.Error()) // Not a command's dropped reply.
		}
		if c.manager.kind == TrackingConn {
			c.manager.node.invalidate(push)
		}
	}
}
