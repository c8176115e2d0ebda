package keyscan

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// An encoded cursor is a version byte, a list of varints, and a CRC-32 of both:
//
//	prefix fingerprint, pending, sourceScanned
//	and within a pass: node, process, position, stable, migrations
//
// A caller can forge one, and gains nothing by it: it names no address, and the
// prefix comes from the request.
const (
	cursorVersion = 1
	checksumSize  = 4
	// MaxCursorSize bounds an encoded cursor. Most are under 100 bytes.
	MaxCursorSize = 10 << 10
	// maxRanges is the most ranges by which a slotSet is encoded. With more,
	// its bitmap is shorter.
	maxRanges = 512
)

var (
	errMalformed   = errors.New("is malformed: pass the cursor of the previous page unchanged, or none for the first page")
	errOtherPrefix = errors.New("belongs to a scan of another prefix")
)

// Encode returns the cursor for the next page, or nil after the last.
func (c *Cursor) Encode() []byte {
	if c.Done() {
		return nil
	}
	e := encoder{cursorVersion}
	e.numbers(uint64(fingerprintOf(string(c.prefix))))
	e.slots(&c.pending)
	e.migrations(c.sourceScanned)
	if p := c.pass; p != nil {
		e.numbers(uint64(p.node), uint64(p.process), p.position)
		e.slots(&p.stable)
		e.migrations(p.migrations)
	}
	return binary.BigEndian.AppendUint32(e, crc32.ChecksumIEEE(e))
}

// DecodeCursor reads the cursor of a scan of prefix. An empty one starts the scan.
func DecodeCursor(prefix, data []byte) (*Cursor, error) {
	c := newCursor(prefix)
	if len(data) == 0 {
		return c, nil
	}
	end := len(data) - checksumSize
	if end < 1 || len(data) > MaxCursorSize || data[0] != cursorVersion ||
		binary.BigEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return nil, errMalformed
	}
	d := decoder{rest: data[1:end]}
	if fingerprint(d.number()) != fingerprintOf(string(prefix)) {
		return nil, errOtherPrefix
	}
	c.pending, c.sourceScanned = d.slots(), d.migrations()
	if len(d.rest) > 0 {
		c.pass = &pass{
			node: fingerprint(d.number()), process: fingerprint(d.number()), position: d.number(),
			stable: d.slots(), migrations: d.migrations(),
		}
	}
	if d.failed || len(d.rest) > 0 || c.Done() || c.pass != nil && c.pass.isEmpty() {
		return nil, errMalformed
	}
	return c, nil
}

type encoder []byte

func (e *encoder) numbers(numbers ...uint64) {
	for _, n := range numbers {
		*e = binary.AppendUvarint(*e, n)
	}
}

// slots writes the number of ranges, and then the ranges or the bitmap.
func (e *encoder) slots(s *slotSet) {
	ranges := topology.RangesOf(s.has)
	e.numbers(uint64(len(ranges)))
	if len(ranges) > maxRanges {
		e.numbers(s[:]...)
		return
	}
	for _, r := range ranges {
		e.numbers(uint64(r.First), uint64(r.Last))
	}
}

func (e *encoder) migrations(migrations []migration) {
	e.numbers(uint64(len(migrations)))
	for _, m := range migrations {
		e.numbers(uint64(m.slot), uint64(m.id))
	}
}

// A decoder returns zeros once it has failed.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	d.failed = d.failed || size <= 0
	if d.failed {
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) atMost(limit uint64) uint64 {
	n := d.number()
	d.failed = d.failed || n > limit
	if d.failed {
		return 0
	}
	return n
}

func (d *decoder) slot() topology.Slot { return topology.Slot(d.atMost(topology.NumSlots - 1)) }

func (d *decoder) slots() (s slotSet) {
	ranges := d.number()
	if ranges > maxRanges {
		for i := range s {
			s[i] = d.number()
		}
		return s
	}
	for range ranges {
		s.addRange(d.slot(), d.slot()+1)
	}
	return s
}

func (d *decoder) migrations() (migrations []migration) {
	for range d.atMost(maxMigrations) {
		migrations = append(migrations, migration{d.slot(), fingerprint(d.number())})
	}
	return migrations
}
