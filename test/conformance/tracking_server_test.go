package conformance_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// A trackingServer answers each Get with the number of the call, so that a value shows which
// read it came from. It reports nothing by itself.
type trackingServer struct {
	*scripted.Server
	t *testing.T
	// holding makes it leave Gets unanswered.
	holding atomic.Bool
}

func hit(value string) *cachev1.Reply {
	return &cachev1.Reply{Response: &cachev1.Reply_Get{Get: &cachev1.GetResponse{Found: true, Value: []byte(value)}}}
}

// startTracking returns a server, and a client of it with a local cache of 1 MiB.
func startTracking(t *testing.T, options scripted.Options) (*trackingServer, client) {
	s := &trackingServer{t: t}
	options.Trust, options.Keep = cmp.Or(options.Trust, time.Hour), cmp.Or(options.Keep, time.Hour)
	options.Script = func(c scripted.Call) (*cachev1.Reply, error) {
		switch key := string(c.GetGet().GetKey()); {
		case c.GetMget() != nil:
			response := new(cachev1.MGetResponse)
			for range c.GetMget().Keys {
				response.Items = append(response.Items, &cachev1.Item{Found: true, Value: fmt.Append(nil, c.N)})
			}
			return &cachev1.Reply{Response: &cachev1.Reply_Mget{Mget: response}}, nil
		case c.GetGet() == nil:
			return scripted.ReplyWith(codes.Unknown, cachev1.Reason_REASON_OUTCOME_UNKNOWN)(c)
		case s.holding.Load():
			return nil, nil
		case key == "miss" || key == "wrong-type":
			return scripted.Echo(c)
		case strings.HasPrefix(key, "large"):
			return hit(strings.Repeat("x", 100<<10)), nil
		case key == "huge":
			return hit(strings.Repeat("x", 200<<10)), nil
		}
		return hit(fmt.Sprint(c.N)), nil
	}
	s.Server = scripted.Start(t, options)
	c := openWith(t, call{Target: s.Addr, LocalCache: 1 << 20})
	c.expect(call{Op: "wait_ready"}, "null")
	return s, c
}

// isKept reads a key, and reports whether the server was not asked.
func (s *trackingServer) isKept(c client, key string) bool {
	s.t.Helper()
	before := len(s.Calls())
	if got := c.do(get(key)); got.Error != nil && key != "wrong-type" {
		s.t.Fatalf("%s: %s", key, got)
	}
	return len(s.Calls()) == before
}

func (s *trackingServer) wantKept(c client, key string, want bool) {
	s.t.Helper()
	if got := s.isKept(c, key); got != want {
		s.t.Fatalf("%s is kept: got %t, want %t", key, got, want)
	}
}

// hold starts a Get of "k", and returns it once the server has it.
func (s *trackingServer) hold(c client) (pendingCall, scripted.Call) {
	before := len(s.Calls())
	s.holding.Store(true)
	defer s.holding.Store(false)
	pending := c.start(get("k"))[0]
	testcluster.Eventually(s.t, "the Get to arrive", func() bool { return len(s.Calls()) > before })
	c.expect(set("after the Get", ""), outcomeUnknown) // The script has then seen the Get.
	return pending, s.Calls()[before]
}

// report sends a message on the newest stream of Gets, and returns once the client has read it.
func (s *trackingServer) report(c client, message *cachev1.MultiplexResponse) {
	s.t.Helper()
	for _, call := range slices.Backward(s.Calls()) {
		if call.GetGet() != nil {
			s.send(call.Stream.Send(message))
			break
		}
	}
	c.expect(get("miss"), "null")
}

func (s *trackingServer) send(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func changed(key string) *cachev1.MultiplexResponse {
	return &cachev1.MultiplexResponse{ChangedKeys: [][]byte{latin1Bytes(key)}}
}

type localStats struct{ Hits, Misses, Bytes int }

func (c client) localStats() (stats localStats) {
	c.t.Helper()
	if got := c.do(call{Op: "local_cache_stats"}); json.Unmarshal(got.Result, &stats) != nil {
		c.t.Fatalf("local_cache_stats: %s", got)
	}
	return stats
}
