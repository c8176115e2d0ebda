package routing

import (
	"bytes"
	"cmp"
	"errors"
	"hash/maphash"
	"math"
	"math/bits"
	"sync/atomic"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

const (
	// smallReply is the size up to which a reply is neither remembered nor counted.
	smallReply = 1 << 10
	// cutReplySize is assumed of a reply that never came whole. With so large a reply
	// expected, a connection carries nothing else.
	cutReplySize = 8 << 20
	// unseenReplySize is assumed in a slotQueue, of a command whose reply has never been seen.
	unseenReplySize = maxHopReplyBytes / 8
	// firstPatternSize bounds what one large reply makes the router expect of
	// similar keys, and patternGrowth how fast further ones raise that.
	firstPatternSize = 24 << 10
	patternGrowth    = 16
)

// replySizes predicts the size of a reply from recent ones, in fixed memory. It
// remembers the last size for each key with a large value. For other keys it uses
// an average over the keys of the same pattern, such as "thumbnail:".
type replySizes struct {
	// inUse stays false until a large value is seen. Until then nothing is hashed.
	inUse atomic.Bool
	seed  maphash.Seed
	// Each entry is half of a hash and a size. A new entry replaces any other.
	entries [1 << 16]atomic.Uint64
}

func newReplySizes() *replySizes { return &replySizes{seed: maphash.MakeSeed()} }

// expect returns the likely size of the reply to c, or 0 if it is small or unknown.
func (r *replySizes) expect(c *Command) int32 {
	if !r.inUse.Load() || hasFixedReply(c) {
		return 0
	}
	if c.isQueuePart() {
		var sum int64
		for _, part := range c.extra.parts {
			sum += int64(r.expect(part))
		}
		return int32(min(sum, math.MaxInt32))
	}
	key, pattern := r.hashes(c)
	return cmp.Or(r.load(key), r.load(pattern))
}

// expectInPart is expect for a command of a slotQueue. Those often repeat one command on
// one key, so the first part is small unless such a reply has been seen.
func (r *replySizes) expectInPart(c *Command) int64 {
	if _, pattern := r.hashes(c); r.load(seenMark(pattern)) == 0 {
		return max(unseenReplySize, int64(r.expect(c)))
	}
	return int64(r.expect(c))
}

// seenMark returns the hash of an entry that only says that a pattern has been seen.
func seenMark(pattern uint64) uint64 { return bits.Reverse64(pattern) }

// hasFixedReply reports whether c's reply is small whatever its key holds.
func hasFixedReply(c *Command) bool {
	return c.Spec.class == nodeQuery || c.Spec.class == builtin && c.Kind.writes() && !c.Spec.ReturnsValue
}

// observe records the successful reply to c, for which expected was predicted.
func (r *replySizes) observe(c *Command, reply *resp.Value, expected int32) {
	var size int
	switch {
	case c.isQueuePart():
		for i, part := range c.extra.parts {
			r.observe(part, &reply.Elems[i], expected)
		}
		return
	case !hasFixedReply(c):
		size = wireSize(reply)
	case len(c.Args) > 1:
		size = len(c.Args[1]) // The value that was written.
	}
	if c.extras().queue != nil {
		_, pattern := r.hashes(c)
		r.store(seenMark(pattern), math.MaxInt32)
	}
	if size > smallReply || expected > 0 {
		r.record(c, size)
	}
}

// record remembers size for the key of c. If the key had no entry, size also
// counts towards the average of its pattern.
func (r *replySizes) record(c *Command, size int) {
	if !r.inUse.Load() {
		r.inUse.Store(true)
	}
	key, pattern := r.hashes(c)
	if r.load(key) == 0 {
		if average := int(r.load(pattern)); size > average {
			r.store(pattern, min(size, max(average*patternGrowth, firstPatternSize)))
		} else {
			r.store(pattern, (average+size)/2)
		}
	}
	r.store(key, size)
}

// hashes returns the hashes of c's first key and of that key's pattern. A caller's
// commands and scripts each have their own, since their replies differ on one key.
func (r *replySizes) hashes(c *Command) (key, pattern uint64) {
	var salt uint64
	switch c.Spec.class {
	case userScript:
		salt = maphash.String(r.seed, c.Spec.digest)
	case userCommand:
		salt = maphash.Bytes(r.seed, c.Args[0])
	case transaction:
		salt = maphash.Bytes(r.seed, c.extra.parts[0].Args[0]) + uint64(len(c.extra.parts))
	}
	var first []byte
	if keys := c.Keys(); len(keys) > 0 {
		first = keys[0]
	}
	return maphash.Bytes(r.seed, first) ^ salt, ^maphash.Bytes(r.seed, keyPattern(first)) ^ salt
}

// keyPattern returns the start of key that similar keys are likely to share: what
// precedes its first digit, up to the last separator in that.
func keyPattern(key []byte) []byte {
	separator := 0
	for i, b := range key {
		switch {
		case '0' <= b && b <= '9' && separator == 0:
			return key[:i]
		case '0' <= b && b <= '9':
			return key[:separator]
		case b < 'A' && bytes.IndexByte([]byte(":/.-"), b) >= 0 || b == '_':
			separator = i + 1
		}
	}
	if separator == 0 {
		return key
	}
	return key[:separator]
}

func (r *replySizes) load(hash uint64) int32 {
	if entry := r.entries[uint16(hash)].Load(); entry>>32 == hash>>32 {
		return int32(entry)
	}
	return 0
}

// store sets the entry for hash, or removes it if size is small.
func (r *replySizes) store(hash uint64, size int) {
	switch current := r.load(hash); {
	case size > smallReply && size != int(current):
		r.entries[uint16(hash)].Store(hash>>32<<32 | uint64(min(size, math.MaxInt32)))
	case size <= smallReply && current > 0:
		r.entries[uint16(hash)].Store(0)
	}
}

// wireSize returns about how many bytes the node sent for v.
func wireSize(v *resp.Value) int {
	const elementFraming = 8
	size := len(v.Bytes)
	for i := range v.Elems {
		size += elementFraming + wireSize(&v.Elems[i])
	}
	return size
}

// learn records what an outcome tells about the size of the entry's reply.
func (r *replySizes) learn(entry *hopEntry, o outcome) {
	switch {
	case o.reply != nil && o.reply.Kind != resp.Error:
		r.observe(entry.Command, o.reply, entry.expectedBytes)
	case hasFixedReply(entry.Command):
	case o.isCut() && entry.Kind.writes(), o.isCut() && o.alone,
		o.dropped != nil && !errors.Is(o.dropped, budget.ErrExceeded) && !errors.Is(o.dropped, budget.ErrPoolFull):
		r.recordLost(entry.Command, o.isCut())
	}
}

// recordLost records that the reply to c was too large to keep, or that the node may have
// cut the connection rather than buffer it. After a cut, similar keys are suspected too.
func (r *replySizes) recordLost(c *Command, cut bool) {
	if c.isQueuePart() {
		for _, part := range c.extra.parts {
			r.recordLost(part, cut && part.Kind.writes())
		}
		return
	}
	r.inUse.Store(true)
	key, pattern := r.hashes(c)
	switch {
	case cut && c.Kind.writes(): // At once: each cut costs other writes their outcome.
		r.store(pattern, cutReplySize)
	case cut:
		r.record(c, cutReplySize)
	}
	r.store(key, cutReplySize)
}
