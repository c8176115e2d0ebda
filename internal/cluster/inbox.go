package cluster

import (
	"sync"
	"sync/atomic"
)

// An Inbox collects batches as they come back. Delivery never blocks, so an
// owner that is slow or gone costs a connection nothing.
type Inbox struct {
	// Ready receives when there may be something to Take.
	Ready chan struct{}

	blocked atomic.Bool
	mu      sync.Mutex
	batches []*Batch
}

// NewInbox returns an empty Inbox.
func NewInbox() *Inbox { return &Inbox{Ready: make(chan struct{}, 1)} }

// Take returns the batches that came back, in exchange for a slice to reuse.
func (in *Inbox) Take(spare []*Batch) []*Batch {
	in.mu.Lock()
	defer in.mu.Unlock()
	taken := in.batches
	in.batches = spare[:0]
	return taken
}

func (in *Inbox) put(b *Batch) {
	in.mu.Lock()
	in.batches = append(in.batches, b)
	in.mu.Unlock()
	in.Wake()
}

// TakeBlocked reports, once, that Batch.TakeBlocked has become true for a batch
// of this Inbox. Ready receives when that happens.
func (in *Inbox) TakeBlocked() bool { return in.blocked.Load() && in.blocked.Swap(false) }

// Wake makes Ready receive, whether or not there is something to Take.
func (in *Inbox) Wake() { signal(in.Ready) }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
