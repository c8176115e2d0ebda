package tracking

import (
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Stream is the keys that one Multiplex stream tracks, and its reports.
type Stream struct {
	table      *Table
	callerName string
	wake       func()
	hasReports atomic.Bool

	// Guarded by table.mu.
	entries      list[entry] // in the order of their reads
	changed      []string
	changedSince time.Time
	dropAll      bool
	bytes        int64
	caller       *caller // nil while bytes is 0
	closed       bool
}

// A caller is the streams of one caller that hold anything.
type caller struct {
	streams map[*Stream]struct{}
	bytes   int64
}

// Open returns a Stream of the named caller. wake, which must not block, is called when
// TakeReports has something new. Close must follow.
func (t *Table) Open(callerName string, wake func()) *Stream {
	return &Stream{table: t, callerName: callerName, wake: wake}
}

// Track records that the stream tracks a key. It must be called before the key is read.
func (s *Stream) Track(name []byte, slot topology.Slot, now time.Time) {
	t := s.table
	t.mu.Lock()
	defer t.mu.Unlock()
	if !s.closed {
		t.add(s, name, slot, now)
		t.makeRoom()
		t.startSweeping()
	}
}

// Reports are what a stream's caller must drop.
type Reports struct {
	Keys [][]byte
	All  bool
	// More says that further reports did not fit.
	More bool
}

// TakeReports returns the oldest reports, with about maxBytes of keys at most, and whether there were any.
func (s *Stream) TakeReports(maxBytes int) (_ Reports, ok bool) {
	if !s.hasReports.Load() {
		return Reports{}, false
	}
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	reports, size := Reports{All: s.dropAll}, 0
	for ; len(s.changed) > 0 && size < maxBytes; s.changed = s.changed[1:] {
		reports.Keys = append(reports.Keys, []byte(s.changed[0]))
		size += reportBytes + len(s.changed[0])
		s.changed[0] = ""
	}
	s.charge(-int64(size))
	s.dropAll, s.changedSince = false, time.Now()
	reports.More = len(s.changed) > 0
	if !reports.More {
		s.changed = nil
		s.hasReports.Store(false)
	}
	return reports, reports.All || len(reports.Keys) > 0
}

// DropAll forgets the stream's keys, and reports them all at once.
func (s *Stream) DropAll() {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	s.reset()
}

func (s *Stream) reset() {
	s.forgetAll()
	s.dropAll = true
	s.table.stats.Resets++
	s.table.wakeSoon(s)
}

// Close forgets the stream's keys.
func (s *Stream) Close() {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	s.closed = true
	s.forgetAll()
}

func (s *Stream) forgetAll() {
	for e := s.entries.first(); e != nil; e = s.entries.first() {
		s.table.remove(e)
	}
	s.changed = nil
	s.charge(-s.bytes)
}

// charge adds n to the bytes of the stream, its caller and the table.
func (s *Stream) charge(n int64) {
	t := s.table
	if s.caller == nil {
		if t.callers[s.callerName] == nil {
			t.callers[s.callerName] = &caller{streams: map[*Stream]struct{}{}}
		}
		s.caller = t.callers[s.callerName]
		s.caller.streams[s] = struct{}{}
	}
	s.bytes, s.caller.bytes, t.stats.Bytes = s.bytes+n, s.caller.bytes+n, t.stats.Bytes+n
	if s.bytes == 0 {
		delete(s.caller.streams, s)
		if len(s.caller.streams) == 0 {
			delete(t.callers, s.callerName)
		}
		s.caller = nil
	}
}
