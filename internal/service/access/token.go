package access

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"strings"
)

// NewToken returns a random bearer token and its hash for the callers file.
func NewToken() (token, hash string) {
	token = "sg_" + rand.Text()
	digest := hashToken(token)
	return token, hashLabel + hex.EncodeToString(digest[:])
}

// The label leaves room in the file's format for another function.
const hashLabel = "sha256:"

// A token has 128 random bits, so a slow or salted hash would add nothing.
type tokenHash [sha256.Size]byte

func hashToken(token string) tokenHash { return sha256.Sum256([]byte(token)) }

func parseTokenHash(text string) (tokenHash, bool) {
	digits, labelled := strings.CutPrefix(text, hashLabel)
	digest, err := hex.DecodeString(digits)
	if !labelled || err != nil || len(digest) != sha256.Size {
		return tokenHash{}, false
	}
	return tokenHash(digest), true
}

// A tokenIndex finds candidates by the first bytes of a hash, so that a lookup
// is fast with any number of callers, and then compares whole hashes in constant time.
type tokenIndex map[hashHead][]tokenEntry

type hashHead [4]byte

type tokenEntry struct {
	hash   tokenHash
	caller *Caller
}

func (x tokenIndex) add(hash tokenHash, caller *Caller) {
	head := hashHead(hash[:])
	x[head] = append(x[head], tokenEntry{hash, caller})
}

func (x tokenIndex) find(hash tokenHash) *Caller {
	for _, entry := range x[hashHead(hash[:])] {
		if subtle.ConstantTimeCompare(entry.hash[:], hash[:]) == 1 {
			return entry.caller
		}
	}
	return nil
}
