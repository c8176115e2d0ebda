package tracking

import "time"

const (
	// evictionBatch is the most that is freed beyond what is needed, so that the largest
	// stream is not looked for at every read.
	evictionBatch = 16 << 10
	// sweepInterval is how often old keys are forgotten. It is also how long they are kept
	// beyond MaxAge, and how long a stream may leave its reports untaken.
	sweepInterval = time.Second
)

// makeRoom reports the oldest keys of the largest stream of the largest caller, until the
// table is within its limit.
func (t *Table) makeRoom() {
	for t.stats.Bytes > t.config.Bytes {
		s := t.largestStream()
		if s.entries.first() == nil { // It holds only reports.
			s.reset()
			continue
		}
		for goal := s.bytes - min(s.bytes/8+1, evictionBatch); s.bytes > goal && s.entries.first() != nil; {
			t.report(s.entries.first(), NoRoom)
		}
	}
}

func (t *Table) largestStream() (largest *Stream) {
	var owner *caller
	for _, c := range t.callers {
		if owner == nil || c.bytes > owner.bytes {
			owner = c
		}
	}
	for s := range owner.streams {
		if largest == nil || s.bytes > largest.bytes {
			largest = s
		}
	}
	return largest
}

func (t *Table) startSweeping() {
	if !t.sweeping {
		t.sweeping = true
		time.AfterFunc(sweepInterval, t.sweep)
	}
}

// sweep forgets the keys that no caller keeps any more, and resets the streams that do not
// take their reports. It runs again for as long as the table holds anything.
func (t *Table) sweep() {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldest := time.Since(t.born) - t.config.MaxAge - sweepInterval
	for _, c := range t.callers {
		for s := range c.streams {
			for e := s.entries.first(); e != nil && e.read < oldest; e = s.entries.first() {
				t.remove(e)
			}
			if len(s.changed) > 0 && time.Since(s.changedSince) > sweepInterval {
				s.reset()
			}
		}
	}
	t.sweeping = false
	if len(t.callers) > 0 {
		t.startSweeping()
	}
}
