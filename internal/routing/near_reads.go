package routing

import (
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

// lookNear answers what it can of the ready commands from the near cache. Each
// of the other eventual reads leads a fill, or follows one.
func (f *flight) lookNear() {
	var hits, misses uint64
	f.ready = slices.DeleteFunc(f.ready, func(c *Command) bool {
		if c.Kind != EventualRead || !c.Spec.ReturnsTTL {
			return false
		}
		if result, ok := f.Near.Get(c.Args[0], c.Slot, f.now); ok {
			hits++
			f.deliverNear(c, result)
			return true
		}
		misses++
		return !f.join(c)
	})
	if hits+misses > 0 {
		f.Near.Hits.Add(hits)
		f.Near.Misses.Add(misses)
	}
}

// join reports whether c has to be sent.
func (f *flight) join(c *Command) (leads bool) {
	t := c.note()
	t.fill, leads = f.Near.Join(c.Args[0], c.Slot, f.now, f.inbox.Ready)
	t.follows = !leads
	// Checked after joining: a write that comes later voids the fill.
	t.primaryOnly = f.Near.JustWritten(c.Args[0], f.now)
	if t.follows {
		f.following = append(f.following, c)
	}
	return leads
}

func (f *flight) deliverNear(c *Command, result nearcache.Result) {
	var err error
	if len(result.Value) > resp.ShortString {
		err = c.call.Account.TryAcquire(int64(len(result.Value)))
	}
	switch {
	case errors.Is(err, budget.ErrExceeded) || err == nil && !c.call.fits(len(result.Value)):
		f.fail(c, Error{Cause: TooLarge, Err: errResponseSize})
	case err != nil:
		f.fail(c, Error{Cause: Overloaded, Err: err})
	case !result.Found:
		f.succeed(c, resp.Value{}, cluster.ReadConn)
	case result.TTL == 0:
		f.succeed(c, resp.Value{Kind: resp.String, Bytes: result.Value, Int: -1}, cluster.ReadConn)
	default:
		f.succeed(c, resp.Value{Kind: resp.String, Bytes: result.Value, Int: result.TTL.Milliseconds()}, cluster.ReadConn)
	}
}

// pollFills moves on the commands whose leader is through.
func (f *flight) pollFills() {
	following := f.following
	f.following = nil
	for _, c := range following {
		if c.done {
			continue
		}
		switch result, filled, ended := c.trail.fill.Poll(f.now); {
		case filled:
			f.deliverNear(c, result)
		case !ended:
			f.following = append(f.following, c)
		case f.join(c):
			f.ready = append(f.ready, c)
		}
	}
}

// stopFollowing sends the commands whose leader is slow. On their own, they
// learn the true cause and count against the node that holds them up.
func (f *flight) stopFollowing() {
	for _, c := range f.following {
		c.trail.fill, c.trail.follows = nil, false
	}
	f.ready, f.following = append(f.ready, f.following...), empty(f.following)
}

// promptPrimary is the delay up to which a primary gets every fill. Past it, a
// quick answer from a replica is worth more than one that can be kept.
const promptPrimary = 10 * time.Millisecond

func (f *flight) fillHop(members *cluster.Members, why reason) *hop {
	primary := members.Primary
	if !answers(primary) || max(primary.Delay(cluster.TrackingConn, f.now), primary.Delay(cluster.ReadConn, f.now)) >= promptPrimary {
		if node := f.choose(members, nil); node != nil && node != primary {
			return f.hedgeableHop(members, node, cluster.ReplicaConn, why)
		}
	}
	return f.hedgeableHop(members, primary, fillLane(primary), why)
}

// fillLane returns the tracked lane, unless that is failing.
func fillLane(primary *cluster.Node) cluster.ConnKind {
	if state := primary.ConnState(cluster.TrackingConn); state == cluster.Suspect || state == cluster.Down {
		return cluster.ReadConn
	}
	return cluster.TrackingConn
}

// tellNear passes on the end of c, whose reply came on lane.
func (f *flight) tellNear(c *Command, lane cluster.ConnKind) {
	switch t := c.past(); {
	case c.Kind.writes():
		for _, key := range c.Keys() {
			f.Near.Wrote(key, f.now)
		}
	case t.fill == nil || t.follows:
	case c.Err != nil:
		t.fill.Cancel()
	default:
		result := nearcache.Result{Found: c.Reply.Kind != resp.Null, Value: c.Reply.Bytes}
		if result.Found && c.Reply.Int >= 0 {
			result.TTL = max(milliseconds(c.Reply.Int), time.Nanosecond)
		}
		t.fill.Finish(result, lane == cluster.TrackingConn)
	}
}

// milliseconds converts a PTTL, which can be longer than any Duration.
func milliseconds(ms int64) time.Duration {
	const longest = int64(1<<63-1) / int64(time.Millisecond)
	return time.Duration(min(ms, longest)) * time.Millisecond
}
