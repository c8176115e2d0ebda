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
	for ; len(key) >= 4; key = key[4:] {
		crc = crcTables[3][byte(crc>>8)^key[0]] ^ crcTables[2][byte(crc)^key[1]] ^ crcTables[1][key[2]] ^ crcTables[0][key[3]]
	}
	for _, b := range key {
		crc = crc<<8 ^ crcTables[0][byte(crc>>8)^b]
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

// crcTables[n][b] is the CRC-16/XMODEM of the byte b and n zero bytes. With them,
// four bytes take one step.
var crcTables = func() (tables [4][256]uint16) {
	const polynomial = 0x1021
	for b := range 256 {
		crc := uint16(b) << 8
		for n := range tables {
			for range 8 {
				crc = crc<<1 ^ crc>>15*polynomial
			}
			tables[n][b] = crc
		}
	}
	return tables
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
