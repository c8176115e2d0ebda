package cluster

import (
	"context"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// subscribeCommand subscribes to the events that change the primary or its replicas.
var subscribeCommand = resp.AppendCommand(nil, "SUBSCRIBE", "+switch-master", "+promoted-slave", "+slave", "+sdown", "-sdown")

// watchSentinel calls announce on each event of a sentinel, until ctx ends.
// While it cannot subscribe, it calls announce every second instead.
func (c *Cluster) watchSentinel(ctx context.Context, addr topology.Addr, announce func()) {
	log := c.config.Log.With("sentinel", addr.String())
	for warned := false; ; {
		subscribed, err := c.listenToSentinel(ctx, addr, announce)
		if warned = warned && !subscribed; !warned && ctx.Err() == nil {
			log.Warn("a sentinel's announcements cannot be followed", "cause", err.Error())
			warned = true
		}
		announce()
		if !backoff.Sleep(ctx, time.Second) {
			return
		}
	}
}

func (c *Cluster) listenToSentinel(ctx context.Context, addr topology.Addr, announce func()) (subscribed bool, err error) {
	s, _, err := c.config.Dialer.dialSentinel(ctx, endpointOf(addr))
	if err != nil {
		return false, err
	}
	defer s.Close()
	defer context.AfterFunc(ctx, s.Close)()
	if _, err := s.stream.Write(subscribeCommand); err != nil {
		return false, err
	}
	for {
		message, err := s.in.Read(ownLimits)
		if err != nil {
			return subscribed, explainEOF(err)
		} else if message.Kind == resp.Error {
			return false, replyError(message)
		}
		// The confirmation of the subscription counts too: an event may have come before it.
		subscribed = true
		announce()
	}
}
