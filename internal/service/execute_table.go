package service

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/commandtable"
)

// The command table is read again when it is older than tableMaxAge. Before a
// command is refused, it must be newer than tableRecheckAge: the nodes may have
// been upgraded, or may have loaded a module.
const (
	tableMaxAge     = 5 * time.Minute
	tableRecheckAge = 5 * time.Second
)

var commandInfo = [][]byte{[]byte("COMMAND"), []byte("INFO")}

// A tableCache holds the cluster's command table. The first Execute loads it,
// so a server that never runs one needs no right to COMMAND INFO.
type tableCache struct {
	current atomic.Pointer[commandtable.Table]
	// checked is when a load last ended, successfully or not.
	checked atomic.Pointer[time.Time]

	mu sync.Mutex // guards loading
	// loading is closed when the load under way ends. It is nil if there is none.
	loading chan struct{}
}

var errTableTimeout = newStatusError(cachev1.Reason_REASON_NODE_UNREACHABLE,
	"no primary answered COMMAND INFO in time, which Execute needs to find a command's keys")

// commandTable returns a table that was checked within maxAge. If it cannot get
// one, it returns an older one, and fails only if there is none at all.
func (s *Service) commandTable(ctx context.Context, deadline time.Time, maxAge time.Duration) (*commandtable.Table, error) {
	c := &s.table
	for {
		table := c.current.Load()
		if checked := c.checked.Load(); table != nil && checked != nil && time.Since(*checked) < maxAge {
			return table, nil
		}
		other := c.beginLoad()
		if other == nil {
			return s.loadCommandTable(ctx, deadline, table)
		}
		if table != nil {
			return table, nil
		}
		select {
		case <-other:
		case <-time.After(time.Until(deadline)):
			return nil, errTableTimeout
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// beginLoad returns nil if the caller is to load the table and then call
// endLoad. Otherwise it returns the channel of the load under way.
func (c *tableCache) beginLoad() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.loading != nil {
		return c.loading
	}
	c.loading = make(chan struct{})
	return nil
}

func (c *tableCache) endLoad() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.checked.Store(new(time.Now()))
	close(c.loading)
	c.loading = nil
}

func (s *Service) loadCommandTable(ctx context.Context, deadline time.Time, old *commandtable.Table) (*commandtable.Table, error) {
	defer s.table.endLoad()
	if old != nil { // The call can go on without a new table, so leave it most of its time.
		deadline = time.Now().Add(time.Until(deadline) / 4)
	}
	table, err := s.readCommandTable(ctx, deadline)
	if err == nil {
		s.table.current.Store(table)
		return table, nil
	}
	if old != nil {
		return old, nil
	}
	return nil, err
}

func (s *Service) readCommandTable(ctx context.Context, deadline time.Time) (*commandtable.Table, error) {
	// The reply is charged to no caller: only one load runs at a time.
	replies, err := s.runQuery(ctx, routing.OnNode(nil, commandInfo), nil, deadline)
	if err != nil {
		return nil, err
	}
	if replies[0].Kind == resp.Error {
		return nil, newStatusError(cachev1.Reason_REASON_CLUSTER_REFUSED, validText(fmt.Sprintf(
			"Execute needs COMMAND INFO (the ACL rule +command|info), which the node refused: %.200s", replies[0].Bytes)))
	}
	table, err := commandtable.Parse(replies[0])
	if err != nil {
		return nil, newStatusError(cachev1.Reason_REASON_CLUSTER_REFUSED, err.Error())
	}
	return table, nil
}
