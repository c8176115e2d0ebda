package keyscan

import (
	"context"
	"errors"
	"fmt"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/routing"
)

// startPass starts a pass over the first node that can advance a pending slot:
// a slot's owner, or else the target to which the owner is migrating it. If
// there is none, it returns why the first pending slot has to wait.
func (p *page) startPass(ctx context.Context) error {
	var firstErr error
	view := p.Cluster.View()
	tried := map[int]bool{}
	for slot := range p.cursor.pending.all {
		shard := view.Owner(slot)
		if tried[shard] {
			continue
		}
		tried[shard] = true
		err := p.startAtOwner(ctx, view, slot)
		if err == nil || !hasCause(err, routing.Unstable) && shard >= 0 {
			return err
		}
		if firstErr == nil {
			firstErr = err
		}
	}
	return firstErr
}

func (p *page) startAtOwner(ctx context.Context, view *cluster.View, slot topology.Slot) error {
	if view.Owner(slot) < 0 {
		return &routing.Error{Cause: routing.ClusterDown, Slot: slot, Err: errors.New("no primary serves the slot")}
	}
	owner := view.Members[view.Owner(slot)].Primary
	state, err := p.inspect(ctx, owner, slot)
	if err != nil {
		return err
	}
	p.node = owner
	if p.cursor.startPass(state) {
		return nil
	}
	stuck := &routing.Error{Cause: routing.Unstable, Node: owner, Slot: slot, Err: errors.New("the node no longer owns the slot")}
	tried := map[fingerprint]bool{}
	for _, m := range state.outgoing {
		if tried[m.target] || !p.cursor.pending.has(m.slot) {
			continue
		}
		tried[m.target] = true
		addr, listed := state.primaries[m.target]
		stuck.Slot = m.slot
		if !listed {
			stuck.Err = errors.New("the slot is marked as migrating to a node that is not a working primary: run `slotgate doctor`")
			continue
		}
		p.node = p.Cluster.Node(addr)
		if target, err := p.inspect(ctx, p.node, m.slot); err != nil || p.cursor.startPass(target) {
			return err
		}
		stuck.Err = fmt.Errorf("the slot is marked as migrating to %s, which is not importing it: run `slotgate doctor`", addr)
	}
	return stuck
}

// resumePass finds the node of a pass that an earlier page began, or abandons
// the pass. The cursor has only a fingerprint of the node's ID, so the address
// comes from the cluster: it is the owner of the pass's slots, or known to it.
func (p *page) resumePass(ctx context.Context) error {
	pass, view := p.cursor.pass, p.Cluster.View()
	slot := pass.anySlot()
	if shard := view.Owner(slot); shard >= 0 {
		owner := view.Members[shard].Primary
		state, err := p.inspect(ctx, owner, slot)
		if err != nil {
			return err
		}
		if state.id == pass.node {
			p.node = owner
		} else if addr, listed := state.primaries[pass.node]; listed {
			p.node = p.Cluster.Node(addr)
		}
	}
	if p.node == nil {
		p.cursor.pass = nil
	}
	return nil
}
