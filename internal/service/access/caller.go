package access

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// A Caller is one entry of the callers file. A reload does not change it.
type Caller struct {
	Name string

	rights         Rights
	prefixes       []string
	moduleCommands []string // in upper case
	keysPerSecond  int      // 0 for no limit
	bucket         *bucket
}

// Require fails with ErrForbidden unless the caller has all of the rights.
func (c *Caller) Require(rights Rights) error {
	if missing := rights &^ c.rights; missing != 0 {
		return fmt.Errorf("%w: caller %q lacks the right: %s", ErrForbidden, c.Name, missing)
	}
	return nil
}

// ReadsTheSameAs reports whether two versions of a caller may read the same keys.
func (c *Caller) ReadsTheSameAs(other *Caller) bool {
	return c.rights&Read == other.rights&Read && slices.Equal(c.prefixes, other.prefixes)
}

// RequireModuleCommand fails with ErrForbidden unless the caller may run a module's command
// whose keys are not known, and so cannot be checked against its prefixes.
func (c *Caller) RequireModuleCommand(name string) error {
	if c.Owns(nil) || slices.Contains(c.moduleCommands, name) {
		return nil
	}
	return fmt.Errorf("%w: the module's command %s may use keys that it does not declare, and caller %q does not have it in module-commands",
		ErrForbidden, name, c.Name)
}

// Owns reports whether key begins with one of the caller's prefixes.
func (c *Caller) Owns(key []byte) bool {
	for _, prefix := range c.prefixes {
		if len(key) >= len(prefix) && string(key[:len(prefix)]) == prefix {
			return true
		}
	}
	return false
}

// Spend counts the keys of one call against the caller's rate, or fails with
// ErrOverRate and counts nothing. A call without keys counts as one.
func (c *Caller) Spend(keys int) error {
	if c.keysPerSecond == 0 || c.bucket.take(float64(max(keys, 1)), float64(c.keysPerSecond)) {
		return nil
	}
	return fmt.Errorf("%w: caller %q may use %d keys a second", ErrOverRate, c.Name, c.keysPerSecond)
}

// Charge counts keys that a call turned out to use after it was admitted. It
// may overdraw the rate, which delays the caller's next call.
func (c *Caller) Charge(keys int) {
	if c.keysPerSecond != 0 {
		c.bucket.mu.Lock()
		defer c.bucket.mu.Unlock()
		c.bucket.spent += float64(keys)
	}
}

// Pace takes up to most keys of the rate, for work that can go on in steps of any size. If
// it takes none, it returns how long to wait. It leaves part of the rate to other calls.
func (c *Caller) Pace(most int) (keys int, wait time.Duration) {
	if c.keysPerSecond == 0 {
		return most, 0
	}
	const leastStep = 10 // Smaller steps would cost a node more than the keys in them.
	rate := float64(c.keysPerSecond)
	c.bucket.mu.Lock()
	defer c.bucket.mu.Unlock()
	c.bucket.refill(rate)
	if excess := c.bucket.spent - rate/2; excess > 0 {
		return 0, time.Duration(excess/rate*float64(time.Second)) + time.Millisecond
	}
	keys = min(most, max(c.keysPerSecond/4, leastStep))
	c.bucket.spent += float64(keys)
	return keys, 0
}

// A bucket is a token bucket that holds one second's worth of keys. Unlike a
// rate.Limiter it can be overdrawn: while one key is left it admits a batch of
// any size, and then nothing until it has refilled. So the average rate holds,
// and a batch larger than the bucket can still run.
type bucket struct {
	mu    sync.Mutex
	spent float64 // as of at
	at    time.Time
}

func (b *bucket) refill(perSecond float64) {
	now := time.Now()
	b.spent, b.at = max(0, b.spent-now.Sub(b.at).Seconds()*perSecond), now
}

func (b *bucket) take(keys, perSecond float64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.refill(perSecond)
	if b.spent+1 > perSecond {
		return false
	}
	b.spent += keys
	return true
}
