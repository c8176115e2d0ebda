package keyscan

import (
	"math/bits"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A slotSet has one bit for each slot.
type slotSet [topology.NumSlots / 64]uint64

func allSlots() (s slotSet) {
	s.addRange(0, topology.NumSlots)
	return s
}

func (s *slotSet) has(slot topology.Slot) bool { return s[slot/64]&(1<<(slot%64)) != 0 }
func (s *slotSet) add(slot topology.Slot)      { s[slot/64] |= 1 << (slot % 64) }
func (s *slotSet) remove(slot topology.Slot)   { s[slot/64] &^= 1 << (slot % 64) }
func (s *slotSet) isEmpty() bool               { return *s == slotSet{} }

// addRange adds the slots from first up to, but not including, end.
func (s *slotSet) addRange(first, end topology.Slot) {
	for slot := first; slot < end; {
		if slot%64 == 0 && end-slot >= 64 {
			s[slot/64] = ^uint64(0)
			slot += 64
		} else {
			s.add(slot)
			slot++
		}
	}
}

func (s *slotSet) intersect(other *slotSet) {
	for i := range s {
		s[i] &= other[i]
	}
}

func (s *slotSet) subtract(other *slotSet) {
	for i := range s {
		s[i] &^= other[i]
	}
}

// all yields the slots in order.
func (s *slotSet) all(yield func(topology.Slot) bool) {
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			if !yield(topology.Slot(i*64 + bits.TrailingZeros64(word))) {
				return
			}
		}
	}
}
