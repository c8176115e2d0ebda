// Package dataset holds keys whose values every process can work out, so that
// each reply can be checked for the price of a comparison.
package dataset

import (
	"bytes"
	"fmt"
	"math/rand/v2"
)

const digits = 6

// A Set is a run of numbered keys. The value of key i is the window at offset i
// of one random text: unlike any other value, yet all fit the processor's cache.
type Set struct {
	Len int

	keyLen, valueLen int
	keys, text       []byte
	names            string // the keys again, for callers that take strings
}

// Small returns the keys of most workloads.
func Small() *Set { return newSet("key:", 100_000, 100) }

// Large returns keys with values of 64 KiB.
func Large() *Set { return newSet("large:", 256, 64<<10) }

// OneSlot returns keys that all live on one shard.
func OneSlot() *Set { return newSet("{one}:", 1000, 100) }

func newSet(prefix string, count, valueLen int) *Set {
	s := &Set{Len: count, keyLen: len(prefix) + digits, valueLen: valueLen, text: make([]byte, count+valueLen)}
	for i := range count {
		s.keys = fmt.Appendf(s.keys, "%s%0*d", prefix, digits, i)
	}
	s.names = string(s.keys)
	var seed [32]byte
	copy(seed[:], prefix)
	_, _ = rand.NewChaCha8(seed).Read(s.text) // never fails
	return s
}

// Key returns key i, which must not be changed.
func (s *Set) Key(i int) []byte { return s.keys[i*s.keyLen:][:s.keyLen] }

// Name returns key i as a string.
func (s *Set) Name(i int) string { return s.names[i*s.keyLen:][:s.keyLen] }

// Value returns the value of key i, which must not be changed.
func (s *Set) Value(i int) []byte { return s.text[i:][:s.valueLen] }

// Index returns the number of key, which must be one of the set's.
func (s *Set) Index(key []byte) (i int) {
	for _, digit := range key[s.keyLen-digits:] {
		i = 10*i + int(digit-'0')
	}
	return i
}

// Check returns an error unless a read of key i found its value.
func (s *Set) Check(i int, value []byte, found bool) error {
	switch {
	case !found:
		return fmt.Errorf("key %s was reported missing", s.Key(i))
	case !bytes.Equal(value, s.Value(i)):
		return fmt.Errorf("key %s came with a wrong value, of %d bytes", s.Key(i), len(value))
	}
	return nil
}
