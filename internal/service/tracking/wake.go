package tracking

import (
	"runtime"
	"time"
)

// A report costs its stream a system call. If thousands of streams were woken at once, every
// call would wait behind them for a CPU. So they are woken a few at a time, with a pause.
const (
	wakesPerCPU = 8
	wakePause   = 200 * time.Microsecond
)

// wakeSoon notes that s has reports. They go with its next message, even before it is woken.
func (t *Table) wakeSoon(s *Stream) {
	if s.hasReports.Swap(true) {
		return
	}
	t.unwoken = append(t.unwoken, s)
	if !t.waking {
		t.waking = true
		go t.wakeAll()
	}
}

func (t *Table) wakeAll() {
	most := wakesPerCPU * runtime.GOMAXPROCS(0)
	for {
		t.mu.Lock()
		streams := t.unwoken
		t.unwoken, t.waking = nil, len(streams) > 0
		t.mu.Unlock()
		if len(streams) == 0 {
			return
		}
		for i, s := range streams {
			s.wake()
			if (i+1)%most == 0 {
				time.Sleep(wakePause)
			}
		}
	}
}
