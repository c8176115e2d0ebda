package main

import (
	"errors"
	"fmt"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// multiplexedGets send one message of Gets and wait for all its replies.
func multiplexedGets(size int) callKind {
	return func(e *endpoint) call {
		m := &multiplexer{batch: newBatch(small(), size, uniform), answered: make([]bool, size)}
		if e.packed {
			m.request.PackedGets = []*cachev1.PackedGets{{Keys: m.keys}}
		} else {
			for id := range uint64(size) {
				m.request.Calls = append(m.request.Calls, &cachev1.Call{Id: id, Request: &cachev1.Call_Get{Get: &cachev1.GetRequest{}}})
			}
		}
		open := sync.OnceValues(func() (cachev1.CacheService_MultiplexClient, error) { return e.cache.Multiplex(noDeadline) })
		return func() (int, error) {
			stream, err := open()
			if err != nil {
				return 0, err
			}
			return size, m.exchange(stream)
		}
	}
}

// A multiplexer is one stream's message. A call's id is its position.
type multiplexer struct {
	*batch
	request  cachev1.MultiplexRequest
	answered []bool
}

func (m *multiplexer) exchange(stream cachev1.CacheService_MultiplexClient) error {
	m.draw()
	clear(m.answered)
	for id, c := range m.request.Calls {
		c.GetGet().Key = m.keys[id]
	}
	if err := stream.Send(&m.request); err != nil {
		return err
	}
	for owed := len(m.keys); owed > 0; {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		if err := m.checkResponse(response); err != nil {
			return err
		}
		owed -= len(response.Replies) + len(response.HitIds)
	}
	return nil
}

func (m *multiplexer) checkResponse(response *cachev1.MultiplexResponse) error {
	if len(response.MissIds) > 0 || len(response.HitIds) != len(response.HitValues) {
		return fmt.Errorf("got %d misses, and %d values for %d hits", len(response.MissIds), len(response.HitValues), len(response.HitIds))
	}
	for i, id := range response.HitIds {
		if err := m.checkReply(id, response.HitValues[i], true); err != nil {
			return err
		}
	}
	for _, reply := range response.Replies {
		if failure := reply.GetError(); failure != nil {
			return errors.New(failure.Message)
		}
		if err := m.checkReply(reply.Id, reply.GetGet().GetValue(), reply.GetGet().GetFound()); err != nil {
			return err
		}
	}
	return nil
}

func (m *multiplexer) checkReply(id uint64, value []byte, found bool) error {
	if id >= uint64(len(m.answered)) || m.answered[id] {
		return fmt.Errorf("no call awaited the reply with id %d", id)
	}
	m.answered[id] = true
	return m.check(int(id), value, found)
}
