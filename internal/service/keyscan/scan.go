// Package keyscan lists the keys of a cluster that have a prefix, a page at a
// time, while slots move and primaries change. All progress is in the Cursor.
//
// A pass runs SCAN over one node. Around each SCAN it asks the node for its
// slots, and a slot stays in the pass only while its state is unchanged. A slot
// is finished by:
//
//   - a pass over the primary that owned it, unmigrated, at every SCAN; or
//   - while its keys are moving one by one, a pass over the source and then one
//     over the target. A key that the first pass missed had already moved.
//
// What happens between two SCANs does not matter. SCAN visits a process's keys
// in the order of their hashes, so it returns a key that left and came back.
package keyscan

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
)

// A Cluster is the part of *cluster.Cluster that a Scanner uses.
type Cluster interface {
	View() *cluster.View
	Node(topology.Addr) *cluster.Node
	Refresh()
}

// A Scanner reads pages. It has no state, so one serves all calls.
type Scanner struct {
	Cluster Cluster
	// Send runs commands back to back on one connection to a node, and returns a
	// reply for each. An error reply is an error of Send only if it means that
	// the node cannot serve now, as LOADING does.
	Send func(ctx context.Context, node *cluster.Node, deadline time.Time, commands ...[][]byte) ([]resp.Value, error)
	// Draining, once it is closed, ends retries: the next server can ask for the same page.
	Draining <-chan struct{}
}

// Limits bound one page.
type Limits struct {
	// The page ends once it has this many keys, or bytes of keys. It can reach
	// about three times as many.
	Keys, Bytes int
	Deadline    time.Time
	// Reserve, if not nil, is asked before the page keeps n more bytes for its keys.
	// If it fails, the page ends without them.
	Reserve func(n int64) error
	// Quota, if not nil, slows the scan to a number of keys examined.
	Quota Quota
}

// A Quota is the part of *access.Caller that a Scanner uses.
type Quota interface {
	// Pace takes up to most keys, or returns how long to wait for any.
	Pace(most int) (keys int, wait time.Duration)
	// Charge takes keys whatever is left.
	Charge(keys int)
}

const (
	// maxPageTime is how long a page goes on looking for more keys.
	maxPageTime = 250 * time.Millisecond
	// maxCount is the largest COUNT of a SCAN. It bounds the time for which the
	// node serves nobody else to a millisecond or two.
	maxCount = 2000
	// keyOverhead is the memory of a key in a page's list, with the list's spare capacity.
	keyOverhead = 48
)

var retries = backoff.Policy{First: 5 * time.Millisecond, Max: 100 * time.Millisecond}

// A page is the state of one call of Scanner.Page.
type page struct {
	*Scanner
	cursor   *Cursor
	limits   Limits
	deadline time.Time // of the next command

	node  *cluster.Node // that of cursor.pass, or nil until it is found
	count int           // the COUNT of the next SCAN, as far as the limits allow
	paid  int           // its COUNT, once the quota has allowed that; until then 0

	keys     [][]byte
	size     int
	advanced bool
}

// Page returns the next keys, perhaps none, and advances c if the quota allows. It fails
// only if it could not advance c at all. Once it has, it leaves its caller at least a
// quarter of the time that was left, for work on the keys.
func (s *Scanner) Page(ctx context.Context, c *Cursor, limits Limits) ([][]byte, error) {
	p := &page{Scanner: s, cursor: c, limits: limits, deadline: limits.Deadline, count: min(limits.Keys, maxCount)}
	start, available := time.Now(), time.Until(limits.Deadline)
	end := start.Add(min(available/2, maxPageTime))
	for failures := 0; ; {
		if !p.awaitQuota(ctx, end) {
			return p.keys, ctx.Err()
		}
		err := p.step(ctx)
		switch {
		case p.advanced && (err != nil || c.Done() || p.isFull() || !time.Now().Before(end)):
			return p.keys, nil //nolint:nilerr // The next page meets the error again, if it lasts.
		case p.advanced:
			p.deadline = start.Add(available / 4 * 3)
		case err != nil:
			failures++
			if !p.waitToRetry(ctx, err, failures) {
				return nil, cmp.Or(ctx.Err(), err)
			}
		}
	}
}

// awaitQuota reports whether the quota has allowed the next SCAN by end. An empty page
// waits until then in any case, so that its caller does not ask again at once.
func (p *page) awaitQuota(ctx context.Context, end time.Time) bool {
	if p.limits.Quota == nil {
		p.paid = p.count
	}
	for p.paid == 0 {
		var wait time.Duration
		p.paid, wait = p.limits.Quota.Pace(p.count)
		left := time.Until(end)
		if p.paid == 0 && (wait > left && p.advanced || !backoff.Sleep(ctx, min(wait, left)) || wait > left) {
			return false
		}
	}
	return true
}

func (p *page) isFull() bool { return len(p.keys) >= p.limits.Keys || p.size >= p.limits.Bytes }

// waitToRetry reports false if err is permanent, or if time is short: a retry
// that ran into the deadline would hide the cause.
func (p *page) waitToRetry(ctx context.Context, err error, failures int) bool {
	delay := retries.Delay(failures)
	temporary := hasCause(err, routing.Unreachable) || hasCause(err, routing.ClusterDown) || hasCause(err, routing.Unstable)
	if !temporary || time.Until(p.deadline) < 2*delay {
		return false
	}
	p.node = nil
	p.Cluster.Refresh()
	select {
	case <-time.After(delay):
		return true
	case <-p.Draining:
		return false
	case <-ctx.Done():
		return false
	}
}

func hasCause(err error, cause routing.Cause) bool {
	routed, ok := errors.AsType[*routing.Error](err)
	return ok && routed.Cause == cause
}

// step finds the node to scan next, or sends it one SCAN.
func (p *page) step(ctx context.Context) error {
	switch {
	case p.cursor.pass == nil:
		return p.startPass(ctx)
	case p.node == nil:
		return p.resumePass(ctx)
	}
	return p.scan(ctx)
}

func (p *page) scan(ctx context.Context) error {
	pass := p.cursor.pass
	count := p.paid
	p.paid = 0
	reply, err := p.sendScan(ctx, pass, count)
	if hasCause(err, routing.TooLarge) && p.count > 1 {
		p.count /= 2
		return nil
	} else if err != nil {
		return err
	}
	if p.limits.Quota != nil { // COUNT is only a hint.
		p.limits.Quota.Charge(max(0, len(reply.keys)-count))
	}
	pass.keepUnchanged(reply.before)
	pass.keepUnchanged(reply.after)
	if pass.isEmpty() {
		p.cursor.pass = nil
		return nil
	}

	keys, size := p.keys, 0
	for _, key := range reply.keys {
		if bytes.HasPrefix(key.Bytes, p.cursor.prefix) && pass.covers(topology.SlotOf(key.Bytes)) {
			keys, size = append(keys, key.Bytes), size+len(key.Bytes)
		}
	}
	// COUNT is how many keys the node looks at, so it grows while few match.
	// If too many did, the same SCAN is repeated with a smaller one.
	found := len(keys) - len(p.keys)
	if (found > 2*p.limits.Keys || size > 2*p.limits.Bytes) && p.count > 1 {
		p.count = max(1, min(p.count/2, p.limits.Keys, found*p.limits.Bytes/max(size, 1)))
		return nil
	}
	if p.limits.Reserve != nil {
		if err := p.limits.Reserve(int64(size + found*keyOverhead)); err != nil {
			return err
		}
	}
	if 2*found < p.limits.Keys-len(keys) && 2*size < p.limits.Bytes {
		p.count = min(2*p.count, maxCount)
	}
	p.keys, p.size, p.advanced = keys, p.size+size, true
	pass.position = reply.position
	if pass.position == 0 {
		p.cursor.finishPass()
	}
	return nil
}
