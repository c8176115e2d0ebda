package routing

import (
	"bytes"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

const (
	// maxHopReplyBytes bounds the expected replies of a hop. The node buffers them
	// all at once, and may evict keys or cut the connection to make room.
	maxHopReplyBytes = 1 << 20
	// Until a node has answered sampleSize commands, nothing is known about the sizes
	// of its values, and a hop asks it for at most firstHopReads of them.
	sampleSize    = 16
	firstHopReads = maxHopReplyBytes / firstPatternSize
)

// encode fills the batch with as many entries as fit, and at least one. useGroup
// reports whether a Group may be used.
func (h *hop) encode(useGroup func(*Group) bool) {
	h.encoded = h.countFitting()
	for entries := h.entries[:h.encoded]; len(entries) > 0; {
		entry, n, start := &entries[0], 1, len(h.Commands)
		switch {
		case entry.extra != nil && entry.extra.parts != nil:
			h.encodeParts(entry)
		case entry.sharesSlot:
			n = h.encodeSlot(entries, useGroup)
		default:
			h.encodeSingle(entry)
		}
		entries = entries[n:]
		if entry.Spec.isChecked() {
			h.check(start, len(entries) == 0 || entries[0].call != entry.call || !entries[0].Spec.isChecked())
		}
	}
	h.Calls, h.Operations = int64(len(h.accounts)), int64(h.encoded)
	// A large write runs alone, because its cut would cost other writes their outcome.
	h.Alone, h.Transaction = h.afterCut || h.large && h.conn.Writes(), h.writesInTransaction
}

// check marks the commands from start on as Checked. Each call has a marker of its own,
// so that one call's miscount fails no other.
func (h *hop) check(start int, endsRun bool) {
	for i := start; i < len(h.Commands); i++ {
		h.Commands[i].Checked = true
	}
	if endsRun {
		h.push(cluster.Marker)
	}
}

// countFitting returns how many entries to send now, and sets ReplyBytes.
func (h *hop) countFitting() int {
	limit := len(h.entries)
	if limit > firstHopReads && !h.conn.Writes() && h.node.Stats.Answered.Load() < sampleSize {
		limit = firstHopReads
	}
	var load cluster.Load
	maxBytes := h.node.MaxBatchBytes()
	for i := range limit {
		entry := &h.entries[i]
		load.Add(entry.argBytes())
		if state := entry.retry; state != nil && state.maxHopSize > 0 && state.cutNode == h.node {
			limit = min(limit, state.maxHopSize)
		}
		if i > 0 && (i >= limit || load.Bytes > maxBytes) {
			return i
		}
		h.ReplyBytes += int64(entry.expectedBytes)
	}
	return max(limit, 1)
}

// push appends a command to the batch and returns its index.
func (h *hop) push(command cluster.WireCommand) int32 {
	h.Commands = append(h.Commands, command)
	return int32(len(h.Commands) - 1)
}

func (h *hop) encodeSingle(entry *hopEntry) {
	command := cluster.WireCommand{Head: entry.Spec.head, Args: entry.Args, Account: h.accountOf(entry)}
	if state := entry.retry; state != nil {
		command.Asking = state.askTarget != nil
		command.Head, entry.withSource = h.headOf(entry.Spec, state.needsSource)
	}
	entry.request = h.push(command)
	entry.reply = entry.request
	if h.asksForTTL(entry) {
		h.push(cluster.WireCommand{Head: pttlHead, Args: entry.Args, Account: command.Account})
	}
}

var pttlHead = resp.NewHead("PTTL")

// asksForTTL reports whether PTTL follows the entry's command. That costs a node far less than
// a script, and need not be atomic: a change between the two is reported.
func (h *hop) asksForTTL(entry *hopEntry) bool {
	return entry.Kind == TrackedRead && h.conn == cluster.TrackingConn && !entry.Spec.ReturnsTTL
}

// headOf returns the start of a command. A script's source is sent once in a hop:
// the node has it from then on, unless it redirects that command.
func (h *hop) headOf(spec *CommandSpec, needsSource bool) (head *resp.Head, withSource bool) {
	if !needsSource || spec.source == nil || slices.Contains(h.sourcesSent, spec) {
		return spec.head, false
	}
	h.sourcesSent = append(h.sourcesSent, spec)
	return spec.source, true
}

// encodeParts encodes a transaction or a node query. The entry's request is the
// last command: EXEC, without which nothing runs. Its reply is the first.
func (h *hop) encodeParts(entry *hopEntry) {
	account, parts := h.accountOf(entry), entry.extra.parts
	entry.reply = int32(len(h.Commands))
	if entry.Spec.class == transaction {
		h.push(cluster.WireCommand{Head: cluster.Multi.Head, Asking: entry.state().askTarget != nil})
	}
	for _, part := range parts {
		entry.request = h.push(cluster.WireCommand{Head: noHead, Args: part.Args, AnyLength: entry.Spec.class == nodeQuery, Account: account})
	}
	if entry.Spec.class == transaction {
		entry.request = h.push(cluster.WireCommand{Head: cluster.Exec.Head, Elements: int32(len(parts))})
		h.pushPlaceholders(len(parts), account)
	}
}

func (h *hop) pushPlaceholders(n int, account *budget.Account) {
	for range n {
		h.push(cluster.WireCommand{Account: account})
	}
}

// encodeSlot encodes the leading entries that are the same command on keys of one
// slot, and returns their number. A key that is read repeatedly is sent once.
func (h *hop) encodeSlot(entries []hopEntry, useGroup func(*Group) bool) int {
	first, group := &entries[0], entries[0].Spec.Group
	n, keys, size := 1, 1, totalLength(first.Args)
	for ; n < len(entries) && canShareCommand(first.Command, entries[n].Command); n++ {
		entries[n].repeated = repeatsRead(entries[n].Command, entries[n-1].Command)
		if !entries[n].repeated {
			size += totalLength(entries[n].Args)
			if keys == maxGroupKeys || size >= cluster.LargeLoad {
				break
			}
			keys++
		}
	}
	entries = entries[:n]

	if state := first.state(); group != nil && keys >= group.minKeys && len(first.Args) == group.argsPerKey &&
		!state.ungrouped && state.askTarget == nil && useGroup(group) {
		h.encodeGroup(group, entries, keys)
		return n
	}
	for i := range entries {
		if entries[i].repeated {
			entries[i].request, entries[i].reply = entries[i-1].request, entries[i-1].reply
		} else {
			h.encodeSingle(&entries[i])
		}
	}
	return n
}

func canShareCommand(a, b *Command) bool {
	return a.Slot == b.Slot && a.call == b.call && a.Spec == b.Spec && a.Spec.class == builtin && len(a.Args) == len(b.Args) &&
		(a.retry == b.retry || a.state().ungrouped == b.state().ungrouped && a.state().askTarget == b.state().askTarget)
}

// repeatsRead reports whether c reads the same key as earlier, a command of its spec.
func repeatsRead(c, earlier *Command) bool {
	return !c.Kind.writes() && len(c.Args) == 1 && bytes.Equal(c.Args[0], earlier.Args[0])
}

// encodeGroup encodes entries, which have that many distinct keys, as one command.
func (h *hop) encodeGroup(group *Group, entries []hopEntry, keys int) {
	start := len(h.groupArgs)
	if group.spec.source != nil {
		h.groupArgs = append(h.groupArgs, keyCounts[keys])
	}
	for i := range entries {
		if !entries[i].repeated {
			h.groupArgs = append(h.groupArgs, entries[i].Args...)
		}
	}
	head, withSource := h.headOf(group.spec, entries[0].state().needsSource)
	command := cluster.WireCommand{Head: head, Args: h.groupArgs[start:], Account: h.accountOf(&entries[0])}
	var request int32
	if group.verifyNil {
		// The two replies are the elements of EXEC's, and the second has one for each key.
		h.Commands = append(h.Commands, cluster.Multi, cluster.WireCommand{Head: existsHead, Args: command.Args}, command)
		request = h.push(cluster.WireCommand{Head: cluster.Exec.Head, Elements: 2})
		h.pushPlaceholders(2, command.Account)
	} else {
		request = h.push(command)
	}
	reply := int32(len(h.Commands) - 1)
	if group.replyPerKey {
		h.Commands[reply].Elements = int32(keys)
		h.pushPlaceholders(keys, command.Account)
	}
	for i := range entries {
		if group.replyPerKey && !entries[i].repeated {
			reply++
		}
		entry := &entries[i]
		entry.request, entry.reply, entry.grouped, entry.withSource = request, reply, true, withSource
	}
}

// separateAfterCut makes the next hops of c to the same node run alone, because c
// may have caused the cut of h. Each further cut divides the size of those hops
// by four, until the command that causes it is the only one.
func separateAfterCut(c *Command, h *hop, now time.Time) {
	state := c.mutableState()
	state.cutNode, state.maxHopSize, state.cutAloneAt = h.node, 0, time.Time{}
	switch {
	case h.Alone && h.encoded == 1:
		state.maxHopSize, state.cutAloneAt = 1, now
	case c.Spec.class == userScript: // It is resent only once.
		state.maxHopSize = 1
	case h.Alone:
		state.maxHopSize = max(h.encoded/4, 1)
	}
}
