package server

import (
	"bytes"
	"io"
	"sync/atomic"
	"time"
)

// The most that may wait to be written. Further lines are dropped.
const maxQueuedLines, maxQueuedLogBytes = 8192, 2 << 20

// A LogOutput writes lines on a goroutine of its own. Calls log while they hold locks, so a
// log shipper that stalls or exits would otherwise stop them.
type LogOutput struct {
	// Dropped counts the lines that found no room, or whose write failed.
	Dropped atomic.Uint64

	to     io.Writer
	lines  chan []byte
	queued atomic.Int64 // bytes, until they are written
}

// NewLogOutput returns an output that writes to w for the rest of the process's life.
func NewLogOutput(w io.Writer) *LogOutput {
	o := &LogOutput{to: w, lines: make(chan []byte, maxQueuedLines)}
	go func() {
		for line := range o.lines {
			if _, err := w.Write(line); err != nil {
				o.Dropped.Add(1)
			}
			o.queued.Add(-int64(len(line)))
		}
	}()
	return o
}

// Write takes one line. It never blocks and never fails.
func (o *LogOutput) Write(line []byte) (int, error) {
	if o.queued.Add(int64(len(line))) <= maxQueuedLogBytes {
		select {
		case o.lines <- bytes.Clone(line):
			return len(line), nil
		default:
		}
	}
	o.queued.Add(-int64(len(line)))
	o.Dropped.Add(1)
	return len(line), nil
}

// Flush gives the last lines a moment to be written.
func (o *LogOutput) Flush() {
	for began := time.Now(); o.queued.Load() > 0 && time.Since(began) < flushLog; {
		time.Sleep(time.Millisecond)
	}
}
