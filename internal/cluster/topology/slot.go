package topology

import (
	"bytes"
	"fmt"
)

// NumSlots is how many parts the key space has.
const NumSlots = 16384

// A Slot is one part of the key space.
type Slot uint16

// SlotOf returns the slot of key.
func SlotOf(key []byte) Slot {
	if tag := HashTag(key); tag != nil {
		key = tag
	}
	var crc uint16
	for _, b := range key {
		crc = crc<<8 ^ crcTable[byte(crc>>8)^b]
	}
	return Slot(crc % NumSlots)
}

// HashTag returns the part of key that decides its slot, or nil if all of it
// does. The tag is what stands between the first "{" and the next "}".
func HashTag(key []byte) []byte {
	_, rest, _ := bytes.Cut(key, []byte("{"))
	if end := bytes.IndexByte(rest, '}'); end > 0 {
		return rest[:end]
	}
	return nil
}

// crcTable is that of CRC-16/XMODEM.
var crcTable = func() (table [256]uint16) {
	const polynomial = 0x1021
	for i := range table {
		crc := uint16(i) << 8
		for range 8 {
			crc = crc<<1 ^ crc>>15*polynomial
		}
		table[i] = crc
	}
	return table
}()

// A Range is the slots from First to Last, both included, as in Redis.
type Range struct{ First, Last Slot }

// Len returns the number of slots in r.
func (r Range) Len() int { return int(r.Last-r.First) + 1 }

func (r Range) String() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// RangesOf returns the slots for which in is true.
func RangesOf(in func(Slot) bool) []Range {
	var ranges []Range
	for slot := range Slot(NumSlots) {
		switch last := len(ranges) - 1; {
		case !in(slot):
		case last >= 0 && ranges[last].Last == slot-1:
			ranges[last].Last = slot
		default:
			ranges = append(ranges, Range{slot, slot})
		}
	}
	return ranges
}
