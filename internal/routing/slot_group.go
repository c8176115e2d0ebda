package routing

import (
	"hash/maphash"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Group is the multi-key form of a command, such as MGET for GET. It costs a
// node much less than a command for each key. Whenever its reply could differ
// from those of the single commands, the router sends these instead.
type Group struct {
	spec *CommandSpec
	// argsPerKey is how many arguments a command must have to be grouped.
	argsPerKey int
	minKeys    int
	// replyPerKey says that the reply is a list with an element for each key.
	// Otherwise the one reply is that of every key.
	replyPerKey bool
	// verifyNil sends it in a transaction with EXISTS. MGET answers nil for a key of another
	// type, so a nil is a miss only if no more keys exist than MGET found.
	verifyNil bool
}

// The Groups of GET, and of SET without options.
var (
	MGet = &Group{spec: Plain("MGET"), argsPerKey: 1, minKeys: 3, replyPerKey: true, verifyNil: true}
	MSet = &Group{spec: Plain("MSET"), argsPerKey: 2, minKeys: 2}
)

// BuiltinGroup returns the Group of a Builtin that writes and has no argument but
// its key. source takes any number of keys, and returns a list of their replies.
func BuiltinGroup(label, source string) *Group {
	return &Group{spec: scriptSpec(label, source, false), argsPerKey: 1, minKeys: 2, replyPerKey: true}
}

// maxGroupKeys bounds a multi-key command, so that it does not block its node.
const maxGroupKeys = 128

var (
	existsHead = resp.NewHead("EXISTS")
	// keyCounts holds the numkeys argument of a script, for each size of group.
	keyCounts = func() (counts [maxGroupKeys + 1][]byte) {
		for n := range counts {
			counts[n] = []byte(strconv.Itoa(n))
		}
		return counts
	}()
)

// retryGroupAfter is how long a Group is not used after a node has denied it.
const retryGroupAfter = 10 * time.Minute

// refusedGroups remembers the Groups that the server's ACL user may not run.
type refusedGroups struct {
	until sync.Map // from *Group to time.Time
}

func (r *refusedGroups) add(g *Group, now time.Time) { r.until.Store(g, now.Add(retryGroupAfter)) }

func (r *refusedGroups) has(g *Group, now time.Time) bool {
	until, ok := r.until.Load(g)
	return ok && now.Before(until.(time.Time))
}

// A slotSorter finds the commands of a call that share a slot.
type slotSorter struct {
	shared []*Command
	order  []uint64
}

// A repeatSet tells which numbers were added more than once, modulo NumSlots.
type repeatSet struct {
	seen, repeated [topology.NumSlots / 64]uint64
}

// repeatSets are pooled apart from the executors, of which there are many more, so
// that they stay in the CPU's cache.
var repeatSets = sync.Pool{New: func() any { return new(repeatSet) }}

func newRepeatSet() *repeatSet { return repeatSets.Get().(*repeatSet) }

func (s *repeatSet) add(n uint64) (isNew bool) {
	word, bit := n%topology.NumSlots/64, uint64(1)<<(n%64)
	s.repeated[word] |= s.seen[word] & bit
	s.seen[word] |= bit
	return s.repeated[word]&bit == 0
}

func (s *repeatSet) repeats(n uint64) bool {
	return s.repeated[n%topology.NumSlots/64]&(1<<(n%64)) != 0
}

func (s *repeatSet) recycle() {
	*s = repeatSet{}
	repeatSets.Put(s)
}

// split appends to ready the commands that are alone in their slot. It returns the
// others too, in their order, in a slice that is valid until the next use.
func (s *slotSorter) split(commands []Command, ready []*Command) (_, shared []*Command) {
	slots := newRepeatSet()
	defer slots.recycle()
	for i := range commands {
		slots.add(uint64(commands[i].Slot))
	}
	s.shared = emptied(s.shared)
	for i := range commands {
		c := &commands[i]
		c.sharesSlot = c.Slot != anySlot && slots.repeats(uint64(c.Slot))
		if c.sharesSlot {
			s.shared = append(s.shared, c)
		} else {
			ready = append(ready, c)
		}
	}
	return ready, s.shared
}

var sortSeed = maphash.MakeSeed()

// appendSorted appends commands to ready so that those of one slot are adjacent,
// and within a slot those of one key. A hop groups only adjacent commands.
func (s *slotSorter) appendSorted(commands, ready []*Command) []*Command {
	if len(commands) == 0 {
		return ready
	}
	// Each command becomes one integer, which sorts much faster than a pointer: its
	// slot, then a part of its key's hash, then its index.
	const indexBits, hashBits = 31, 19
	hashes := newRepeatSet()
	defer hashes.recycle()
	s.order = s.order[:0]
	for _, c := range commands {
		hash := max(1, maphash.Bytes(sortSeed, c.Keys()[0])>>(64-hashBits))
		hashes.add(hash)
		s.order = append(s.order, hash)
	}
	for i, hash := range s.order {
		// Keys that do not repeat keep their order, in which they are faster to sort
		// and, often, to read from memory.
		if !hashes.repeats(hash) {
			hash = 0
		}
		s.order[i] = uint64(commands[i].Slot)<<(hashBits+indexBits) | hash<<indexBits | uint64(i)
	}
	slices.Sort(s.order)
	for _, sortKey := range s.order {
		ready = append(ready, commands[sortKey&(1<<indexBits-1)])
	}
	return ready
}

func (s *slotSorter) reset() {
	s.shared, s.order = emptied(s.shared), emptied(s.order)
}
