package client

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
)

// Silence is counted in checks, and not by the clock, so that a process which was itself
// stopped does not blame the server.
const (
	checkInterval = 100 * time.Millisecond
	// After pingChecks without a message a stream is sent a ping, and after silentChecks it is silent.
	pingChecks   = 2
	silentChecks = 7
	// An upload shows no progress until the server asks for more. So a stream gets one more
	// check for each uploadPerCheck of its last message, up to maxUploadChecks.
	uploadPerCheck  = 16 << 10
	maxUploadChecks = 15
	// minDownload is how much must arrive between checks to be part of a reply, and not
	// only the control frames of a proxy.
	minDownload = 256
	// maxWait is how long a call without a deadline waits while no server answers.
	maxWait = 3 * time.Second
)

var errSilent = &Error{Code: codes.Unavailable, Message: "the server stopped answering"}

func (s *stream) isSilent() bool { return s.quiet >= silentChecks+s.uploadChecks }

func (d *dispatcher) startWatching() {
	if !d.watching {
		d.watching = true
		d.running.Go(d.watch)
	}
}

// watch checks the streams, for as long as there is anything to check.
func (d *dispatcher) watch() {
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	for watching := true; watching; {
		select {
		case <-ticker.C:
		case <-d.ctx.Done():
			return
		}
		d.mu.Lock()
		d.check(time.Now())
		watching = !d.queue.isEmpty() || slices.ContainsFunc(d.streams, func(s *stream) bool { return s.isWaiting() || !d.keeps(s) })
		d.watching = watching
		d.mu.Unlock()
	}
}

// keeps reports whether s stays open while it is idle.
func (d *dispatcher) keeps(s *stream) bool { return s == d.current && !d.large }

func (d *dispatcher) check(now time.Time) {
	for _, s := range slices.Clone(d.streams) {
		// On the stream of large calls, even a window update shows that an upload goes on.
		if received := s.received.Swap(0); !s.isWaiting() || received >= minDownload || received > 0 && d.large {
			s.quiet = 0
		} else {
			s.quiet++
		}
		if s.quiet >= pingChecks {
			s.ping()
		}
		if s.retired || !d.keeps(s) && !s.isWaiting() && now.Sub(s.heard) > idleTime {
			d.retire(s)
		}
		for c := range s.callsInSilence {
			if c.waitedTooLong(s.heard, now) || c.isLeaseRequest() { // Its fetch starts again, with a read's timeout.
				d.giveUp(c)
			}
		}
	}
	if d.isServed() {
		d.leaveSilentStreams()
		return
	}
	d.queue.fail(cmp.Or(d.connector.cause, errSilent), func(c *call) bool { return c.waitedTooLong(d.heard, now) })
	for _, s := range slices.Clone(d.streams) {
		if s != d.current { // What has silenced one connection, such as a NAT, may have silenced all.
			d.retire(s)
		}
	}
	if !d.queue.isEmpty() || slices.ContainsFunc(d.streams, (*stream).isSilent) {
		d.startConnecting()
	}
}

// waitedTooLong reports whether a call without a deadline must end. heard is when its server last answered.
func (c *call) waitedTooLong(heard, now time.Time) bool {
	return c.deadline.IsZero() && !c.isPing() && min(now.Sub(heard), now.Sub(c.started)) >= maxWait
}

// leaveSilentStreams moves the reads of silent streams to the current one. Writes keep
// waiting, because their server may still run them.
func (d *dispatcher) leaveSilentStreams() {
	for _, s := range slices.Clone(d.streams) {
		for c := range s.callsInSilence {
			if c.effect == read && !c.moved {
				c.moved = true
				d.giveUp(c)
			}
		}
		if s.isSilent() {
			d.retire(s)
		}
	}
	d.advance()
}

// callsInSilence yields the calls that await a reply, if the stream is silent.
func (s *stream) callsInSilence(yield func(*call) bool) {
	if !s.isSilent() {
		return
	}
	for _, c := range s.pending {
		if c != nil && !yield(c) {
			return
		}
	}
}

// giveUp stops the wait of a call for its silent stream.
func (d *dispatcher) giveUp(c *call) {
	if c.interrupt != nil {
		c.interrupt(errSilent)
	} else {
		d.queue.retry(c.stream.abandon(c), errSilent, true)
	}
}
