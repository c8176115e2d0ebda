// Package dataset holds keys whose values every process can compute, so that
// checking a reply costs only a comparison.
package dataset

import (
	"bytes"
	"fmt"
	"math/rand/v2"
)

const digits = 6

// KeysPerTag is how many consecutive keys share a hash tag in Tagged and Deletable.
const KeysPerTag = 20

// A Set is a run of numbered keys. Each value is a window of one random text, so
// the values differ and yet all fit the processor's cache.
type Set struct {
	Len int
	// Field, if set, means that the keys are hashes with their value in this field.
	Field string

	stride           int // from the start of one value to the next
	keyLen, valueLen int
	keys, text       []byte
	names            string // the keys again, for callers that take strings
}

// Small returns the keys of most workloads.
func Small() *Set { return newSet("key:", 100_000, 100) }

// OneSlot returns keys that all live on one shard.
func OneSlot() *Set { return newSet("{one}:", 1000, 100) }

// Huge returns one key with a value of 8 MiB.
func Huge() *Set { return newSet("huge:", 1, 8<<20) }

// Hashes returns keys that are hashes of one field.
func Hashes() *Set {
	s := newSet("hash:", 100_000, 100)
	s.Field = "f"
	return s
}

// Tagged returns keys with hash tags.
func Tagged() *Set { return newTagged("tag", 100_000) }

// Deletable returns keys with hash tags, which only deletions use.
func Deletable() *Set { return newTagged("del", 300_000) }

// Portable returns the keys of the programs in other languages. Each value is its
// key ten times over, which any language can check.
func Portable() *Set { return newRepeated("lib:", 10, 0) }

// Application returns the keys of the application workload. Each value is its key
// 20 times over, and 24 digits for the time of its write.
func Application() *Set { return newRepeated("app:", 20, 24) }

func newRepeated(prefix string, repeats, zeros int) *Set {
	s := newSet(prefix, 100_000, repeats*(len(prefix)+digits)+zeros)
	s.text, s.stride = nil, s.valueLen
	for i := range s.Len {
		s.text = append(s.text, bytes.Repeat(s.Key(i), repeats)...)
		s.text = append(s.text, bytes.Repeat([]byte("0"), zeros)...)
	}
	return s
}

func newSet(prefix string, count, valueLen int) *Set {
	return generate(count, valueLen, func(int) string { return prefix })
}

func newTagged(name string, count int) *Set {
	return generate(count, 100, func(i int) string { return fmt.Sprintf("{%s%05d}:", name, i/KeysPerTag) })
}

// generate makes a set from prefixes that all have the same length.
func generate(count, valueLen int, prefix func(i int) string) *Set {
	s := &Set{Len: count, stride: 1, keyLen: len(prefix(0)) + digits, valueLen: valueLen, text: make([]byte, count+valueLen)}
	for i := range count {
		s.keys = fmt.Appendf(s.keys, "%s%0*d", prefix(i), digits, i)
	}
	s.names = string(s.keys)
	var seed [32]byte
	copy(seed[:], prefix(0))
	_, _ = rand.NewChaCha8(seed).Read(s.text) // never fails
	return s
}

// Key returns key i, which must not be changed.
func (s *Set) Key(i int) []byte { return s.keys[i*s.keyLen:][:s.keyLen] }

// Name returns key i as a string.
func (s *Set) Name(i int) string { return s.names[i*s.keyLen:][:s.keyLen] }

// Value returns the value of key i, which must not be changed.
func (s *Set) Value(i int) []byte { return s.text[i*s.stride:][:s.valueLen] }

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
