package client

import (
	"container/list"
	"time"
)

const (
	// maxMessageSize bounds a message of several calls. A larger call is a large call.
	maxMessageSize = 64 << 10
	maxQueuedBytes = 64 << 20
	// callBytes is roughly the memory that a queued call takes besides its request.
	callBytes = 256
)

// A queue holds the calls that wait to be sent, oldest first.
type queue struct {
	calls list.List
	bytes int
}

func (q *queue) isEmpty() bool { return q.calls.Len() == 0 }

func (q *queue) first() *call { return q.calls.Front().Value.(*call) }

func (q *queue) push(c *call) {
	c.queued = q.calls.PushBack(c)
	q.bytes += c.size + callBytes
}

func (q *queue) remove(c *call) *call {
	q.calls.Remove(c.queued)
	c.queued, q.bytes = nil, q.bytes-c.size-callBytes
	return c
}

// fail ends the queued calls that match.
func (q *queue) fail(err *Error, match func(*call) bool) {
	for e := q.calls.Front(); e != nil; {
		c := e.Value.(*call)
		e = e.Next()
		if match(c) {
			q.remove(c).fail(err)
		}
	}
}

func anyCall(*call) bool { return true }

// retry queues a call again if that is safe, and otherwise fails it with the cause.
// started says that a server may have started it.
func (q *queue) retry(c *call, cause *Error, started bool) {
	if c.cause == nil {
		c.firstFailed = time.Now()
	}
	c.mayHaveRun, c.cause = c.mayHaveRun || started && c.effect != read, cause
	if c.mayHaveRun && c.effect == write || c.deadline.IsZero() && time.Since(c.firstFailed) > maxWait {
		c.fail(cause)
	} else {
		q.push(c)
	}
}
