package client

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// Field numbers of cache.proto. A MultiplexRequest is encoded here, and not by
// generated code, because its calls are already encoded by their callers.
const (
	requestCalls      = 1
	requestPackedGets = 2

	callID          = 1
	callTimeout     = 2
	callTraceparent = 14
	callTracestate  = 15

	packedFirstID     = 1
	packedKeys        = 2
	packedConsistency = 3
	packedTimeout     = 4

	durationSeconds = 1
	durationNanos   = 2
)

// encodeRequest returns a MultiplexRequest in which batch[i] has the id
// firstID+i. To pack Gets, it first reorders batch.
func encodeRequest(batch []*waiter, firstID uint64, packGets bool, now time.Time) []byte {
	size, plain := 0, 0
	for i, w := range batch {
		size += w.size()
		if !packGets || w.method != methodGet || w.traceparent != "" {
			batch[i], batch[plain] = batch[plain], w
			plain++
		}
	}
	message := make([]byte, 0, size)
	for i, w := range batch[:plain] {
		message = appendCall(message, w, firstID+uint64(i), now)
	}
	slices.SortFunc(batch[plain:], func(a, b *waiter) int {
		return cmp.Or(cmp.Compare(a.consistency, b.consistency), a.deadline.Compare(b.deadline))
	})
	for i := plain; i < len(batch); {
		gets := firstPack(batch[i:], now)
		message = appendPackedGets(message, gets, firstID+uint64(i), now)
		i += len(gets)
	}
	return message
}

// firstPack returns the leading Gets that can share the timeout of the first,
// which is the shortest: none of them loses more than 5% of its time.
func firstPack(sorted []*waiter, now time.Time) []*waiter {
	first := sorted[0]
	latest := first.deadline
	if latest.After(now) {
		latest = latest.Add(latest.Sub(now) / 20)
	}
	for i, w := range sorted {
		if w.consistency != first.consistency || w.deadline.After(latest) {
			return sorted[:i]
		}
	}
	return sorted
}

func appendCall(b []byte, w *waiter, id uint64, now time.Time) []byte {
	b, start := beginMessage(b, requestCalls)
	b = appendVarint(b, callID, id)
	b = appendTimeout(b, callTimeout, w.deadline, now)
	b = protowire.AppendBytes(protowire.AppendTag(b, w.method.field, protowire.BytesType), w.body)
	if w.traceparent != "" {
		b = appendString(b, callTraceparent, w.traceparent)
	}
	if w.tracestate != "" {
		b = appendString(b, callTracestate, w.tracestate)
	}
	return endMessage(b, start)
}

func appendPackedGets(b []byte, gets []*waiter, firstID uint64, now time.Time) []byte {
	b, start := beginMessage(b, requestPackedGets)
	b = appendVarint(b, packedFirstID, firstID)
	for _, w := range gets {
		b = appendString(b, packedKeys, w.key)
	}
	b = appendVarint(b, packedConsistency, uint64(gets[0].consistency))
	b = appendTimeout(b, packedTimeout, gets[0].deadline, now)
	return endMessage(b, start)
}

func appendTimeout(b []byte, field protowire.Number, deadline, now time.Time) []byte {
	if deadline.IsZero() {
		return b
	}
	left := max(deadline.Sub(now), time.Nanosecond)
	b, start := beginMessage(b, field)
	b = appendVarint(b, durationSeconds, uint64(left/time.Second))
	b = appendVarint(b, durationNanos, uint64(left%time.Second))
	return endMessage(b, start)
}

func appendVarint(b []byte, field protowire.Number, value uint64) []byte {
	if value == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), value)
}

func appendString(b []byte, field protowire.Number, value string) []byte {
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), value)
}

// beginMessage starts a nested message, with one byte reserved for its length.
// It also returns the offset of the content, for endMessage.
func beginMessage(b []byte, field protowire.Number) ([]byte, int) {
	b = append(protowire.AppendTag(b, field, protowire.BytesType), 0)
	return b, len(b)
}

// endMessage fills in the length, and moves the content if that takes more bytes.
func endMessage(b []byte, start int) []byte {
	var length [10]byte
	return slices.Replace(b, start-1, start, protowire.AppendVarint(length[:0], uint64(len(b)-start))...)
}
