package access

import (
	"fmt"
	"sync/atomic"
	"time"
)

// A Limit is one of the limits that refuse a caller's call.
type Limit uint8

// The limits, and how many there are.
const (
	KeysPerSecond Limit = iota
	WrittenBytesPerSecond
	MaxValueSize
	NumLimits
)

// String returns the limit's key in the callers file.
func (l Limit) String() string {
	return [...]string{"keys-per-second", "written-bytes-per-second", "max-value-size"}[l]
}

// A LimitError is the refusal of a call by one of its caller's limits.
type LimitError struct {
	Limit Limit
	// RetryAfter is when a rate would next admit the call. It is 0 for a limit that is no rate.
	RetryAfter time.Duration
	message    string
}

func (e *LimitError) Error() string { return e.message }

// limits are those of one caller. 0 stands for no limit.
type limits struct {
	keysPerSecond, writtenBytesPerSecond, maxValueSize int64
	maxTTL                                             time.Duration
}

// buckets hold what a caller has spent of its rates.
type buckets struct {
	keys, writtenBytes bucket
	// Leases have an allowance of their own, so that they take nothing from the values that fill them.
	leaseBytes bucket
	// prepaidKeys is how many keys of leases may still be updated beside the rate.
	prepaidKeys atomic.Int64
}

// Spend counts one call against the caller's rates, or fails with a LimitError and counts
// nothing. A call without keys counts as one. A call that stores nothing, such as a
// deletion, is never refused for the bytes that others have written.
func (c *Caller) Spend(keys, writtenBytes int) error {
	if err := c.spendBytes(&c.buckets.writtenBytes, writtenBytes); err != nil {
		return err
	}
	rate := c.limits.keysPerSecond
	if rate == 0 {
		return nil
	}
	wait := c.buckets.keys.take(max(keys, 1), rate)
	if wait == 0 {
		return nil
	}
	if c.limits.writtenBytesPerSecond != 0 {
		c.buckets.writtenBytes.add(-writtenBytes)
	}
	return &LimitError{KeysPerSecond, wait, fmt.Sprintf("over the rate limit: caller %q may use %d keys a second", c.Name, rate)}
}

// SpendOnLeases is Spend for the bytes of the leases that an admitted call asks for.
func (c *Caller) SpendOnLeases(bytes int) error { return c.spendBytes(&c.buckets.leaseBytes, bytes) }

// A granted lease pays for a renewal, a fill, and a release if that fails. Otherwise the call
// that got it could use up the rate, and leave the key leased. The sum is bounded, since a
// lease that expires uses none of it.
const updatesPerLease, maxPrepaidKeys = 3, 300_000

// NoteGrants pays for the updates of leases that the caller has been granted.
func (c *Caller) NoteGrants(leases int) {
	if c.limits.keysPerSecond != 0 && c.buckets.prepaidKeys.Add(updatesPerLease*int64(leases)) > maxPrepaidKeys {
		c.buckets.prepaidKeys.Store(maxPrepaidKeys)
	}
}

// SpendOnLeaseUpdate is Spend for a call that fills, renews or releases leases.
func (c *Caller) SpendOnLeaseUpdate(keys, writtenBytes int) error {
	for prepaid := &c.buckets.prepaidKeys; ; {
		left := prepaid.Load()
		if keys == 0 || left < int64(keys) {
			return c.Spend(keys, writtenBytes)
		}
		if prepaid.CompareAndSwap(left, left-int64(keys)) {
			return c.spendBytes(&c.buckets.writtenBytes, writtenBytes)
		}
	}
}

func (c *Caller) spendBytes(from *bucket, bytes int) error {
	rate := c.limits.writtenBytesPerSecond
	if rate == 0 || bytes == 0 {
		return nil
	}
	wait := from.take(bytes, rate)
	if wait == 0 {
		return nil
	}
	return &LimitError{WrittenBytesPerSecond, wait, fmt.Sprintf("over the rate limit: caller %q may write %d bytes a second", c.Name, rate)}
}

// Charge counts keys that a call turned out to use after it was admitted. It
// may overdraw the rate, which delays the caller's next call.
func (c *Caller) Charge(keys int) {
	if c.limits.keysPerSecond != 0 {
		c.buckets.keys.add(keys)
	}
}

// Pace takes up to most keys of the rate, for work that can go on in steps of any size. If
// it takes none, it returns how long to wait. It leaves part of the rate to other calls.
func (c *Caller) Pace(most int) (keys int, wait time.Duration) {
	rate := c.limits.keysPerSecond
	if rate == 0 {
		return most, 0
	}
	const leastStep = 10 // Smaller steps would cost a node more than the keys in them.
	keys = int(min(int64(most), max(rate/4, leastStep)))
	if wait = c.buckets.keys.takeUpTo(float64(rate)/2, keys, rate); wait > 0 {
		return 0, wait
	}
	return keys, 0
}

// CheckValueSize fails with a LimitError if the caller may not store a value of that size.
func (c *Caller) CheckValueSize(size int) error {
	if most := c.limits.maxValueSize; most != 0 && int64(size) > most {
		return &LimitError{Limit: MaxValueSize, message: fmt.Sprintf("%d bytes, and the limit is %d (%s of caller %q)", size, most, MaxValueSize, c.Name)}
	}
	return nil
}

// MaxTTL returns the longest time to live that the caller may give a key, or 0 for any.
func (c *Caller) MaxTTL() time.Duration { return c.limits.maxTTL }

// limitsThatCanBePassed returns the keys of the caller's limits that hold only for what the server can
// see of a write, and those of its rights that can write more.
func (c *Caller) limitsThatCanBePassed() (keys []string, through Rights) {
	through = c.rights & (NamedScripts | ArbitraryScripts)
	if c.rights&Write != 0 {
		through |= c.rights & Commands
	}
	if c.limits.writtenBytesPerSecond != 0 {
		keys = append(keys, WrittenBytesPerSecond.String())
	}
	if c.limits.maxValueSize != 0 {
		keys = append(keys, MaxValueSize.String())
	}
	if c.limits.maxTTL != 0 {
		keys = append(keys, maxTTLKey)
	}
	return keys, through
}
