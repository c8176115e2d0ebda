package tracking

import (
	"runtime"
	"time"
)

const (
	// wakeDelay lets the reports of a busy stream go with its next replies. A message of their
	// own costs both ends a system call.
	wakeDelay = 2 * time.Millisecond
	// If thousands of streams were woken at once, every call would wait behind them for a CPU.
	// So they are woken a few at a time, with a pause.
	wakesPerCPU = 4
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
		time.AfterFunc(wakeDelay, t.wakeAll)
	}
}

func (t *Table) wakeAll() {
	t.mu.Lock()
	streams := t.unwoken
	t.unwoken = nil
	t.mu.Unlock()

	most, woken := wakesPerCPU*runtime.GOMAXPROCS(0), 0
	for _, s := range streams {
		if !s.hasReports.Load() {
			continue
		}
		s.wake()
		woken++
		if woken%most == 0 {
			time.Sleep(wakePause)
		}
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.waking = len(t.unwoken) > 0
	if t.waking {
		time.AfterFunc(wakeDelay, t.wakeAll)
	}
}
