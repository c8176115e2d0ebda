package service

import (
	"cmp"
	"context"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/stats"
)

// A packedGet is one key of a PackedGets. It is a Get call like any other, with
// only the state that a Get needs.
type packedGet struct {
	routing.Call
	command [1]routing.Command
	key     [1][]byte
	id      uint64
	pack    *pack
}

// A packRun is consecutive keys of a batch that come from one PackedGets.
type packRun struct {
	pack
	start int // the index of its first key in callBatch.gets
}

const (
	// packedGetBytes is about the memory that a packed Get takes apart from its key.
	packedGetBytes = 512 + resp.ShortString
	// packedFraming is the most that a hit or a miss adds to a response apart from its value.
	packedFraming = 20
)

var getMethod = Method(getRPC.descriptor().Index())

// takePackedGets takes the next n packed keys of the batch's message.
func (b *callBatch) takePackedGets(n int) {
	b.gets = growTo(b.gets, n)
	for i := range b.gets {
		g := &b.gets[i]
		var newPack bool
		if g.key[0], g.id, newPack = b.in.nextKey(); newPack || i == 0 {
			b.packs = append(b.packs, packRun{b.in.pack, i})
		}
	}
}

// preparePackedGets builds and authorizes the packed Gets, and answers those that fail.
func (b *callBatch) preparePackedGets(ctx context.Context) {
	st, s := b.stream, b.stream.service
	limits := &s.config.Limits
	var forbidden error
	if b.caller != nil {
		forbidden = b.caller.Require(access.Read)
	}
	nextSample := stats.FirstSample()
	for i := range b.packs {
		run, end := &b.packs[i], len(b.gets)
		if i+1 < len(b.packs) {
			end = b.packs[i+1].start
		}
		limit, traced := b.timeLimit(run.timeout), b.inCallersTrace(ctx, run.headers)
		deadline := limit.deadline()
		spec, kind, badConsistency := s.readCommand(run.consistency)
		if run.track && kind == routing.PrimaryRead && st.tracked != nil {
			kind = routing.TrackedRead
		}
		packErr := cmp.Or(b.refusal, forbidden, run.err, badConsistency, b.checkStartedInTime(deadline))
		for index := run.start; index < end; index++ {
			g, err := &b.gets[index], packErr
			g.pack = &run.pack
			if b.spanOptions != nil {
				g.Span = b.startSpan(traced, getMethod)
			}
			if err == nil && (b.caller != nil || len(g.key[0]) > limits.KeySize) {
				err = b.checkPackedKey(g.key[0])
			}
			if err != nil {
				b.failPackedGet(ctx, g, err)
				continue
			}
			g.command[0] = spec.Command(kind, g.key[:])
			if kind == routing.TrackedRead {
				st.tracked.Track(g.key[0], g.command[0].Slot, b.started)
			}
			g.Commands, g.Deadline, g.Tag = g.command[:], deadline, packedTag(index)
			if run.failFast {
				g.SkipAfter = limit.timeout
			}
			g.Account.Limit, g.Account.Pool = b.packedReplyLimit(g.key[0]), &st.rpc.Bytes
			b.ready = append(b.ready, &g.Call)
			b.out.tally.keys++
			nextSample--
			if nextSample < 0 {
				s.config.Heat.Add(g.command[0].Slot, g.key[0])
				nextSample += stats.SampleRate
			}
		}
	}
}

// packedTag converts between an index of callBatch.gets and a routing.Call's
// Tag. It is negative, which tells it from an index of callBatch.calls.
func packedTag(index int) int { return ^index }

func (b *callBatch) packedReplyLimit(key []byte) int64 {
	return min(int64(b.stream.service.config.Limits.ResponseSize), b.stream.capacity-packedGetBytes-int64(len(key)))
}

func (b *callBatch) checkPackedKey(key []byte) error {
	if err := b.stream.service.config.Limits.checkKey(field{name: "key"}, key); err != nil || b.caller == nil {
		return err
	}
	if !b.caller.Owns(key) {
		return keyForbidden(b.caller, 0)
	}
	return b.caller.Spend(1, 0)
}

// answerPackedGet adds the hit, the miss or the error of a Get that is complete.
func (b *callBatch) answerPackedGet(ctx context.Context, g *packedGet) {
	command, s := &g.command[0], b.stream.service
	if g.Span != nil {
		var read lookups
		if command.Err == nil {
			read.count(command.Reply.Kind != resp.Null)
		}
		describeResult(&g.Call, read, nil)
	}
	if command.Err != nil {
		b.failPackedGet(ctx, g, nameMemoryLimit(command.Err, g.Account.Limit < int64(s.config.Limits.ResponseSize)))
		return
	}
	out := b.addAnswer(len(command.Reply.Bytes)+packedFraming, g.Stalled, g.Account.Detach())
	if command.Reply.Kind == resp.Null {
		out.response.MissIds = append(out.response.MissIds, g.id)
		out.tally.misses++
	} else {
		out.response.HitIds = append(out.response.HitIds, g.id)
		out.response.HitValues = append(out.response.HitValues, command.Reply.Bytes)
		if b.stream.takesKeepTimes {
			out.response.HitKeepMs = append(out.response.HitKeepMs, b.stream.keepMillis(command))
		}
		out.tally.hits++
		out.tally.readBytes += uint64(len(command.Reply.Bytes))
		command.Reply.Bytes = nil
	}
	b.succeeded(ctx, &ending{method: getMethod, caller: b.caller, took: b.took, span: g.Span, headers: g.pack.headers}, g.pack.timeout)
}

func (b *callBatch) failPackedGet(ctx context.Context, g *packedGet, err error) {
	failure := b.stream.service.ended(ctx, &ending{method: getMethod, caller: b.caller, took: b.took, span: g.Span, headers: g.pack.headers}, err)
	reply := &cachev1.Reply{Id: g.id, Response: &cachev1.Reply_Error{Error: failure.proto()}}
	out := b.addAnswer(reply.SizeVT(), g.Stalled, g.Account.Detach())
	out.response.Replies = append(out.response.Replies, reply)
}
