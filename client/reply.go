package client

import (
	"errors"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A response is a successful answer to a call. Its bytes may be part of a message
// that other calls share, so whatever is returned to a caller is copied from it.
type response struct {
	message proto.Message // nil for a packed Get
	value   []byte        // of a packed Get; nil for a miss
}

// deliver gives each reply of message to the call that awaits it.
func (s *stream) deliver(message *cachev1.MultiplexResponse) error {
	if len(message.HitIds) != len(message.HitValues) {
		return errors.New("hit_ids and hit_values differ in length")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, reply := range message.Replies {
		if w := s.takePending(reply.Id); w != nil {
			w.result <- replyResult(reply, w.method)
		}
	}
	for i, id := range message.HitIds {
		s.deliverPacked(id, valueOrNil(true, message.HitValues[i]))
	}
	for _, id := range message.MissIds {
		s.deliverPacked(id, nil)
	}
	return nil
}

func (s *stream) deliverPacked(id uint64, value []byte) {
	switch w := s.takePending(id); {
	case w == nil:
	case w.method == methodGet:
		w.result <- result{response: response{value: value}}
	default:
		w.fail(wrongReply(w.method))
	}
}

// takePending removes and returns the call with the id, or nil. s.mu is held.
func (s *stream) takePending(id uint64) *waiter {
	w := s.pending[id]
	delete(s.pending, id)
	return w
}

// replyResult returns what reply means to a call of m.
func replyResult(reply *cachev1.Reply, m *method) result {
	if e := reply.GetError(); e != nil {
		return result{failure: serverFailure(replyError(e))}
	}
	fields := reply.ProtoReflect()
	member := fields.Descriptor().Fields().ByNumber(m.field)
	if !fields.Has(member) {
		return result{failure: wrongReply(m)}
	}
	return result{response: response{message: fields.Get(member).Message().Interface()}}
}

func wrongReply(m *method) *failure {
	return &failure{internalError("the reply is not one to %s", m.name), lost}
}
