package service

import (
	"context"
	"errors"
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

	mu      sync.Mutex // guards loading
	loading *tableLoad // nil if no load is under way
}

// A tableLoad is one reading of the table. It runs on its own goroutine, so it
// delays only the calls that choose to wait for it.
type tableLoad struct {
	done chan struct{}
	err  error // set before done is closed
}

var (
	errTableTimeout = newStatusError(cachev1.Reason_REASON_NODE_UNREACHABLE,
		"no primary answered COMMAND INFO in time, which Execute needs to find a command's keys")
	// errMustWait is the result of a build step that would have to wait, when
	// request.mustNotWait is set. It never reaches a caller.
	errMustWait = errors.New("the call must wait for the command table")
)

func (c *tableCache) checkedWithin(age time.Duration) bool {
	checked := c.checked.Load()
	return checked != nil && time.Since(*checked) < age
}

// commandTable returns the current table, and waits only if there is none. An old
// table stays in use while a new one is loaded.
func (r *request) commandTable(ctx context.Context) (*commandtable.Table, error) {
	s := r.service
	for {
		if table := s.table.current.Load(); table != nil {
			if !s.table.checkedWithin(tableMaxAge) {
				s.reloadTable()
			}
			return table, nil
		}
		if r.mustNotWait {
			return nil, errMustWait
		}
		// The call's own load ends by its deadline, with an error that names the cause.
		load, own := s.loadTable(r.Deadline)
		var timeUp <-chan time.Time
		if !own {
			timeUp = time.After(time.Until(r.Deadline))
		}
		r.waited = true
		select {
		case <-load.done:
			if own && load.err != nil {
				return nil, load.err
			}
		case <-timeUp:
			return nil, errTableTimeout
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// recheckedTable returns the table by which a command may be refused: a recent one,
// or else the old one if no other arrives in a quarter of the call's time.
func (r *request) recheckedTable(ctx context.Context) (*commandtable.Table, error) {
	s := r.service
	if !s.table.checkedWithin(tableRecheckAge) {
		if r.mustNotWait {
			return nil, errMustWait
		}
		r.waited = true
		select {
		case <-s.reloadTable().done:
		case <-time.After(time.Until(r.Deadline) / 4):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return s.table.current.Load(), nil
}

func (s *Service) reloadTable() *tableLoad {
	load, _ := s.loadTable(time.Now().Add(s.config.Limits.DefaultTimeout))
	return load
}

// loadTable returns the load under way. If there is none, it starts one that ends
// by deadline.
func (s *Service) loadTable(deadline time.Time) (_ *tableLoad, started bool) {
	c := &s.table
	c.mu.Lock()
	defer c.mu.Unlock()
	if started = c.loading == nil; started {
		c.loading = &tableLoad{done: make(chan struct{})}
		go s.runLoad(c.loading, deadline)
	}
	return c.loading, started
}

func (s *Service) runLoad(load *tableLoad, deadline time.Time) {
	defer func() {
		if cause := recover(); cause != nil {
			load.err = s.recovered(cause)
		}
		s.table.endLoad()
	}()
	var table *commandtable.Table
	if table, load.err = s.readCommandTable(context.Background(), deadline); load.err == nil {
		s.table.current.Store(table)
	}
}

func (c *tableCache) endLoad() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.checked.Store(new(time.Now()))
	close(c.loading.done)
	c.loading = nil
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
