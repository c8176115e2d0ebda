package conformance_test

import (
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestLocalCacheRaces(t *testing.T) {
	t.Parallel()
	for name, race := range map[string]func(*trackingServer, client){
		"a report overtakes the reply": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			s.report(c, changed("k"))
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"drop_all overtakes the reply": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			s.report(c, &cachev1.MultiplexResponse{DropAll: true})
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"the reply and the report share a message": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			message := changed("k")
			message.HitIds, message.HitValues, message.HitKeepMs = []uint64{read.Id}, [][]byte{[]byte("old")}, []uint32{3_600_000}
			s.send(read.Stream.Send(message))
			pending.expect(`"old"`)
		},
		"the client writes during the read": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			c.expect(set("k", "new"), outcomeUnknown)
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"an older read is answered while a newer one waits": func(s *trackingServer, c client) {
			older, first := s.hold(c)
			s.report(c, changed("k"))
			newer, second := s.hold(c)
			s.send(first.Answer(hit("old")))
			older.expect(`"old"`)
			s.send(second.Answer(&cachev1.Reply{Response: &cachev1.Reply_Get{Get: new(cachev1.GetResponse)}}))
			newer.expect("null")
		},
		"the server forbids keeping it": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			read.Tracked = false
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"the read fails": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			failure, _ := scripted.ReplyWith(codes.Unavailable, cachev1.Reason_REASON_NODE_UNREACHABLE)(read)
			s.send(read.Answer(failure))
			pending.expect("UNAVAILABLE NODE_UNREACHABLE")
		},
		"the read is cancelled": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			if c.do(call{Op: "cancel", Call: pending.call.ID}).summary() == "true" {
				pending.expect("CANCELLED")
			}
			s.report(c, changed("k"))
			s.send(read.Answer(hit("old")))
			c.expect(get("miss"), "null")
		},
		"the stream says goodbye": func(s *trackingServer, c client) {
			c.do(get("k"))
			s.report(c, &cachev1.MultiplexResponse{Goodbye: true})
		},
		"a stream that said goodbye answers": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			message := &cachev1.MultiplexResponse{Goodbye: true, HitIds: []uint64{read.Id}, HitValues: [][]byte{[]byte("old")}, HitKeepMs: []uint32{3_600_000}}
			s.send(read.Stream.Send(message))
			pending.expect(`"old"`)
			c.expect(get("miss"), "null")
		},
		"the connection is cut": func(s *trackingServer, c client) {
			c.do(get("k"))
			s.Cut()
			c.expect(get("miss"), "null")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, c := startTracking(t, scripted.Options{})
			race(s, c)
			s.wantKept(c, "k", false)
			s.wantKept(c, "k", true) // No mark was left behind.
		})
	}

	t.Run("an older read is answered last", func(t *testing.T) {
		s, c := startTracking(t, scripted.Options{})
		older, first := s.hold(c)
		s.report(c, changed("k"))
		newer, second := s.hold(c)
		s.send(second.Answer(hit("new")))
		newer.expect(`"new"`)
		s.send(first.Answer(hit("old")))
		older.expect(`"old"`)
		c.expect(get("k"), `"new"`)
	})
	t.Run("a key is read all the time", func(t *testing.T) {
		s, c := startTracking(t, scripted.Options{})
		older, first := s.hold(c)
		newer, second := s.hold(c)
		s.send(first.Answer(hit("v")))
		older.expect(`"v"`)
		s.wantKept(c, "k", true)
		s.send(second.Answer(hit("v")))
		newer.expect(`"v"`)
	})
}

func pingsOf(s *trackingServer) (pings int) {
	for _, stream := range s.Streams() {
		for _, request := range stream.Requests() {
			for _, call := range request.Calls {
				if call.GetPing() != nil {
					pings++
				}
			}
		}
	}
	return pings
}

func TestLocalCacheTimes(t *testing.T) {
	t.Parallel()
	t.Run("the keep time counts from the send", func(t *testing.T) {
		t.Parallel()
		const keep = 150 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Keep: keep})
		pending, read := s.hold(c)
		time.Sleep(keep)
		s.send(read.Answer(hit("old")))
		pending.expect(`"old"`)
		s.wantKept(c, "k", false)
	})
	t.Run("a client in use renews its trust, and an idle one sends nothing", func(t *testing.T) {
		t.Parallel()
		const trust = 900 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Trust: trust})
		testcluster.Eventually(t, "hits for longer than one ping allows", func() bool {
			s.isKept(c, "k")
			for began := time.Now(); time.Since(began) < trust*3/2; time.Sleep(20 * time.Millisecond) {
				if !s.isKept(c, "k") {
					return false // The machine may have been busy.
				}
			}
			return true
		})
		time.Sleep(trust / 2)
		pings := pingsOf(s)
		time.Sleep(trust)
		if pingsOf(s) != pings {
			t.Error("an idle client sent a ping")
		}
		s.wantKept(c, "k", false)
		testcluster.Eventually(t, "hits again", func() bool { return s.isKept(c, "k") })
	})
	t.Run("trust counts from the send of the ping", func(t *testing.T) {
		t.Parallel()
		const trust = 100 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Trust: trust, OnPing: func(scripted.Call) error {
			time.Sleep(trust)
			return nil
		}})
		for range 4 {
			s.wantKept(c, "k", false)
		}
	})
	t.Run("the server freezes", func(t *testing.T) {
		t.Parallel()
		const trust = 300 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Trust: trust})
		testcluster.Eventually(t, "a hit", func() bool { return s.isKept(c, "k") })
		s.Freeze()
		time.Sleep(trust)
		before := c.localStats()
		s.wantMiss(c, before, c.start(get("k"))[0])
	})
}

// It is not parallel, because it stops the driver that all cases share.
func TestLocalCacheOfAStoppedProcess(t *testing.T) {
	const trust = 300 * time.Millisecond
	s, c := startTracking(t, scripted.Options{Trust: trust})
	testcluster.Eventually(t, "a hit", func() bool { return s.isKept(c, "k") })
	before := c.localStats()
	s.Freeze() // Or a ping that was due could renew the trust as the process goes on.
	s.send(syscall.Kill(driver.process.PID(), syscall.SIGSTOP))
	time.Sleep(trust + 50*time.Millisecond)
	pending := c.start(get("k"))[0]
	s.send(syscall.Kill(driver.process.PID(), syscall.SIGCONT))
	s.wantMiss(c, before, pending)
}

// wantMiss checks the lookup of a Get that began on a frozen server, and then lets that end.
func (s *trackingServer) wantMiss(c client, before localStats, pending pendingCall) {
	s.t.Helper()
	testcluster.Eventually(s.t, "the lookup", func() bool {
		now := c.localStats()
		return now.Hits+now.Misses > before.Hits+before.Misses
	})
	if c.localStats().Hits != before.Hits {
		s.t.Error("a value was used after its trust had ended")
	}
	s.Thaw()
	pending.wait()
}

func TestATightLoopOfHitsSeesAReport(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{})
	c.expect(get("k"), `"1"`)
	loop := c.start(call{Op: "await_change", Key: new("k"), Value: new("1")})[0]
	testcluster.Eventually(t, "the loop to run", func() bool { return c.localStats().Hits > 100 })
	s.send(s.Calls()[0].Stream.Send(changed("k")))
	loop.expect(`"2"`)
}
