package service

import (
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/resp"
)

// waitQueues holds a waitQueue for each key that callers of this server wait for.
type waitQueues struct {
	mu    sync.Mutex // guards byKey, and the length of each waitQueue
	byKey map[string]*waitQueue
}

func (ls *waitQueues) join(key []byte) *waitQueue {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l := ls.byKey[string(key)]
	if l == nil {
		if ls.byKey == nil {
			ls.byKey = map[string]*waitQueue{}
		}
		l = newWaitQueue(string(key))
		ls.byKey[l.key] = l
	}
	l.length++
	return l
}

func (ls *waitQueues) leave(l *waitQueue) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l.length--; l.length == 0 {
		delete(ls.byKey, l.key)
	}
}

// nudge makes the waitQueue of key, if there is one, poll now.
func (ls *waitQueues) nudge(key []byte) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l := ls.byKey[string(key)]; l != nil {
		select {
		case l.nudge <- struct{}{}:
		default:
		}
	}
}

// A waitQueue is the callers that wait for one key. The one whose turn it is polls
// the cluster for all.
type waitQueue struct {
	key    string
	length int
	turn   chan struct{}
	nudge  chan struct{}

	mu      sync.Mutex // guards the rest
	polls   int        // begun so far
	polling time.Time  // when the poll under way began, or zero
	held    bool       // a poll has found the lease taken
	news    *pollResult
}

// pollResult is the next value that a poll finds.
type pollResult struct {
	found chan struct{} // closed once the rest is set
	poll  int
	value []byte
}

func newWaitQueue(key string) *waitQueue {
	return &waitQueue{key: key, turn: make(chan struct{}, 1), nudge: make(chan struct{}, 1), news: &pollResult{found: make(chan struct{})}}
}

// watch returns the number of the last poll begun, and the news to come.
func (l *waitQueue) watch() (int, *pollResult) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.polls, l.news
}

func (l *waitQueue) beginPoll(now time.Time) (number int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.polls++
	l.polling = now
	return l.polls
}

// endPoll takes the reply of lease.lua, or Null if the poll failed.
func (l *waitQueue) endPoll(number int, reply resp.Value) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.polling = time.Time{}
	l.held = l.held || reply.Kind == resp.Integer
	if reply.Kind == resp.String {
		l.news.poll, l.news.value = number, reply.Bytes
		close(l.news.found)
		l.news = &pollResult{found: make(chan struct{})}
	}
}

func (l *waitQueue) stalled() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.polling.IsZero() && time.Since(l.polling) >= slowPollThreshold
}

func (l *waitQueue) everHeld() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.held
}
