package keyscan

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// largestCursor has slot sets that need the bitmap, and full lists of migrations.
func largestCursor() *Cursor {
	c := &Cursor{prefix: []byte("p"), pass: &pass{node: math.MaxUint64, process: math.MaxUint64, position: math.MaxUint64}}
	for i := range c.pending {
		c.pending[i], c.pass.stable[i] = 0xaaaaaaaaaaaaaaaa, 0xaaaaaaaaaaaaaaaa
	}
	for i := range topology.Slot(maxMigrations) {
		c.sourceScanned = append(c.sourceScanned, migration{topology.NumSlots - 1 - i, math.MaxUint64})
	}
	c.pass.migrations = slices.Clone(c.sourceScanned)
	return c
}

func TestACursorSurvivesEncoding(t *testing.T) {
	for _, c := range []*Cursor{newCursor([]byte("p")), newCursor([]byte("{p}")), largestCursor()} {
		if got, err := DecodeCursor(c.prefix, c.Encode()); err != nil || !reflect.DeepEqual(got, c) {
			t.Errorf("a cursor of %d bytes came back changed: %v", len(c.Encode()), err)
		}
	}
}

func TestADamagedCursorIsRefused(t *testing.T) {
	prefix := []byte("p")
	encoded := newCursor(prefix).Encode()
	if _, err := DecodeCursor([]byte("q"), encoded); !errors.Is(err, errOtherPrefix) {
		t.Errorf("another prefix: got %v", err)
	}
	for i := range encoded {
		flipped := slices.Clone(encoded)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, encoded[i+1:], encoded[:i]} {
			if _, err := DecodeCursor(prefix, damaged); len(damaged) > 0 && !errors.Is(err, errMalformed) {
				t.Errorf("%x: got %v", damaged, err)
			}
		}
	}
}

// A forged cursor has a valid checksum. It must be refused, or be safe to use.
func TestAForgedCursorIsRefusedOrUsable(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	c := newCursor([]byte("p"))
	c.sourceScanned, c.pass = []migration{{7, 8}}, &pass{stable: allSlots(), migrations: []migration{{9, 10}}}
	encoded := c.Encode()
	for range 2000 {
		body := slices.Clone(encoded[:len(encoded)-checksumSize-random.IntN(3)])
		for range 1 + random.IntN(3) {
			body[random.IntN(len(body))] = byte(random.IntN(256))
		}
		forged, err := DecodeCursor(c.prefix, binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body)))
		if err == nil && forged.pass != nil && forged.pass.anySlot() >= topology.NumSlots {
			t.Fatalf("%x names a slot that does not exist", body)
		}
	}
}
