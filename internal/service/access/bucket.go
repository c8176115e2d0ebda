package access

import (
	"sync"
	"time"
)

// A bucket is a token bucket that holds one second's worth. Unlike a rate.Limiter it can be
// overdrawn: while one token is left it admits any amount, and then nothing until it has
// refilled. So the average rate holds, and a call that is larger than the bucket can still run.
type bucket struct {
	mu    sync.Mutex
	spent float64 // as of at
	at    time.Time
}

// take spends an amount and returns 0, or else returns how long it takes until one token is left.
func (b *bucket) take(amount int, perSecond int64) (wait time.Duration) {
	return b.takeUpTo(float64(perSecond-1), amount, perSecond)
}

// takeUpTo is take for a bucket that admits nothing while more than mostSpent is spent.
func (b *bucket) takeUpTo(mostSpent float64, amount int, perSecond int64) (wait time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now, rate := time.Now(), float64(perSecond)
	b.spent, b.at = max(0, b.spent-now.Sub(b.at).Seconds()*rate), now
	if excess := b.spent - mostSpent; excess > 0 {
		return time.Duration(excess/rate*1000)*time.Millisecond + time.Millisecond
	}
	b.spent += float64(amount)
	return 0
}

// add spends an amount whatever is left, or gives one back.
func (b *bucket) add(amount int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.spent += float64(amount)
}
