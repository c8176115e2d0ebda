package conformance_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// bothForms runs a case with a key that is batched, and with one that makes its call large.
func bothForms(t *testing.T, name string, test func(t *testing.T, key string)) {
	for form, key := range map[string]string{"batched": "k", "large": strings.Repeat("k", 100<<10)} {
		t.Run(name+"/"+form, func(t *testing.T) {
			t.Parallel()
			test(t, key)
		})
	}
}

func write(key string) call { return set(key, "v") }

func idempotentWrite(key string) call {
	return call{Op: "set", Key: &key, Value: new("v"), Idempotent: true}
}

func execute(key string) call { return call{Op: "execute", Commands: [][]string{{"GET", key}}} }

func awaitCalls(t *testing.T, server *scripted.Server, count int) {
	t.Helper()
	testcluster.Eventually(t, "calls to arrive", func() bool { return len(server.Calls()) >= count })
}

func TestWhatIsSentAgain(t *testing.T) {
	t.Parallel()
	const success, unreachable = "success", "UNAVAILABLE NODE_UNREACHABLE"
	var (
		drain      = scripted.EndWith(codes.Unavailable, cachev1.Reason_REASON_DRAINING)
		drainReply = scripted.ReplyWith(codes.Unavailable, cachev1.Reason_REASON_DRAINING)
		proxyError = scripted.EndWith(codes.Unavailable, cachev1.Reason_REASON_UNSPECIFIED)
		nodeDown   = scripted.ReplyWith(codes.Unavailable, cachev1.Reason_REASON_NODE_UNREACHABLE)
		cut        = scripted.Cut
		inTurn     = scripted.InTurn
	)
	for name, tc := range map[string]struct {
		call   func(key string) call
		script scripted.Script
		sends  int
		want   string
	}{
		"a write survives drains":              {write, inTurn(drain, drain, drainReply), 4, success},
		"a read survives a cut":                {get, inTurn(cut), 2, success},
		"an idempotent write survives a cut":   {idempotentWrite, inTurn(cut), 2, success},
		"a write is not repeated after a cut":  {write, inTurn(cut), 1, outcomeUnknown},
		"Execute is not repeated after a cut":  {execute, inTurn(cut), 1, outcomeUnknown},
		"UNAVAILABLE from a proxy is a cut":    {write, inTurn(proxyError), 1, outcomeUnknown},
		"a lost write never ends UNAVAILABLE":  {idempotentWrite, inTurn(cut, nodeDown), 2, outcomeUnknown},
		"a lost read ends with the true cause": {get, inTurn(cut, nodeDown), 2, unreachable},
		"a drained write ends with its cause":  {write, inTurn(drain, nodeDown), 2, unreachable},
	} {
		bothForms(t, name, func(t *testing.T, key string) {
			server := scripted.Start(t, scripted.Options{Script: tc.script})
			got := open(t, server.Addr).do(tc.call(key))
			if got.summary() != tc.want && (tc.want != success || got.Error != nil) {
				t.Errorf("got %s, want %s", got, tc.want)
			}
			if sends := len(server.Calls()); sends != tc.sends {
				t.Errorf("sent %d times, want %d", sends, tc.sends)
			}
		})
	}
}

func TestRefusalIsNotRetried(t *testing.T) {
	t.Parallel()
	for want, refuse := range map[string]func(scripted.Call) error{
		"UNAUTHENTICATED UNAUTHENTICATED": scripted.Refuse(codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED),
		"RESOURCE_EXHAUSTED OVERLOADED":   scripted.Refuse(codes.ResourceExhausted, cachev1.Reason_REASON_OVERLOADED),
		"PERMISSION_DENIED":               scripted.Refuse(codes.PermissionDenied, cachev1.Reason_REASON_UNSPECIFIED),
	} {
		bothForms(t, want, func(t *testing.T, key string) {
			c := open(t, scripted.Start(t, scripted.Options{OnPing: refuse}).Addr)
			c.expect(write(key), want)
			c.expect(call{Op: "wait_ready"}, want)
		})
	}
}

func TestWriteOnAStreamThatIsRevokedMayHaveRun(t *testing.T) {
	t.Parallel()
	revoke := scripted.EndWith(codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED)
	c := open(t, scripted.Start(t, scripted.Options{Script: scripted.InTurn(scripted.Echo, revoke)}).Addr)
	c.expect(write("k"), "true")
	c.expect(write("k"), outcomeUnknown)
}

func TestWriteWithoutAServerIsKnownNotToHaveRun(t *testing.T) {
	t.Parallel()
	bothForms(t, "connections are refused", func(t *testing.T, key string) {
		server := scripted.Start(t, scripted.Options{})
		server.Stop()
		// A busy machine can use the time up before the first refusal is seen.
		openWith(t, call{Target: server.Addr, TimeoutMs: 500}).expect(write(key), "UNAVAILABLE", deadlineExceeded)
	})
}

func TestWriteThatTimesOutUnsentIsNeverSent(t *testing.T) {
	t.Parallel()
	bothForms(t, "the handshake hangs", func(t *testing.T, key string) {
		server := scripted.Start(t, scripted.Options{})
		server.Freeze()
		c := openWith(t, call{Target: server.Addr, TimeoutMs: 500})
		c.expect(write(key), deadlineExceeded, "UNAVAILABLE")
		server.Thaw()
		testcluster.Eventually(t, "a read to succeed", func() bool { return c.do(get("k")).Error == nil })
		if slices.ContainsFunc(server.Calls(), func(c scripted.Call) bool { return c.GetSet() != nil }) {
			t.Error("the write was sent after it had failed")
		}
	})
}

func TestEndOfAnUnansweredCall(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T, key string, timeoutMs int) (server *scripted.Server, c client, read, write pendingCall) {
		server = scripted.Start(t, scripted.Options{Script: scripted.Ignore})
		c = openWith(t, call{Target: server.Addr, TimeoutMs: timeoutMs})
		pending := c.start(get(key), set(key, "v"))
		awaitCalls(t, server, 2)
		return server, c, pending[0], pending[1]
	}
	bothForms(t, "deadline", func(t *testing.T, key string) {
		_, _, read, write := start(t, key, 2000)
		read.expect(deadlineExceeded)
		write.expect(outcomeUnknown)
	})
	bothForms(t, "close", func(t *testing.T, key string) {
		_, c, read, write := start(t, key, 0)
		c.expect(call{Op: "close"}, "null")
		read.expect("CANCELLED")
		write.expect(outcomeUnknown)
		c.expect(set(key, "v"), "CANCELLED")
	})
	bothForms(t, "cancel", func(t *testing.T, key string) {
		server, c, read, write := start(t, key, 0)
		if c.do(call{Op: "cancel", Call: read.call.ID}).summary() == "false" {
			t.Skip("this library's calls cannot be cancelled")
		}
		read.expect("CANCELLED")
		c.expect(call{Op: "cancel", Call: write.call.ID}, "true")
		// A cancelled task or future must end in its language's own way.
		write.expect(outcomeUnknown, "CANCELLED")
		for _, sent := range server.Calls() {
			testcluster.Eventually(t, "the server to be told", func() bool {
				return slices.ContainsFunc(sent.Stream.Requests(), func(r *cachev1.MultiplexRequest) bool { return slices.Contains(r.CancelIds, sent.Id) })
			})
		}
	})
}

// UNAVAILABLE and OVERLOADED would claim that no write took effect.
func TestDeletePrefixThatFailsPartwayDoesNotSayThatNothingRan(t *testing.T) {
	t.Parallel()
	for nothingRan, failure := range map[string]scripted.Script{
		"UNAVAILABLE NODE_UNREACHABLE":  scripted.ReplyWith(codes.Unavailable, cachev1.Reason_REASON_NODE_UNREACHABLE),
		"RESOURCE_EXHAUSTED OVERLOADED": scripted.ReplyWith(codes.ResourceExhausted, cachev1.Reason_REASON_OVERLOADED),
	} {
		for deleted, want := range map[int64]string{0: nothingRan, 7: outcomeUnknown} {
			server := scripted.Start(t, scripted.Options{Script: scripted.InTurn(deletedPage(deleted, "next"), failure)})
			open(t, server.Addr).expect(call{Op: "delete_prefix", Prefix: "k"}, want)
		}
	}
}

func deletedPage(deleted int64, cursor string) scripted.Script {
	return func(scripted.Call) (*cachev1.Reply, error) {
		page := &cachev1.DeletePrefixResponse{Deleted: deleted, Cursor: []byte(cursor)}
		return &cachev1.Reply{Response: &cachev1.Reply_DeletePrefix{DeletePrefix: page}}, nil
	}
}

func TestAPageWaitsForItsCallersQuota(t *testing.T) {
	t.Parallel()
	const wait = 150 * time.Millisecond
	lastKey := func(scripted.Call) (*cachev1.Reply, error) {
		return &cachev1.Reply{Response: &cachev1.Reply_Scan{Scan: &cachev1.ScanResponse{Keys: [][]byte{[]byte("k1")}}}}, nil
	}
	refuse := scripted.OverQuota(wait)
	server := scripted.Start(t, scripted.Options{Script: scripted.InTurn(
		refuse, deletedPage(2, "next"), refuse, deletedPage(3, ""), refuse, lastKey, scripted.OverQuota(time.Hour), refuse)})
	c, began := open(t, server.Addr), time.Now()
	c.expect(call{Op: "delete_prefix", Prefix: "k"}, "5")
	c.expect(call{Op: "scan", Prefix: "k"}, `["k1"]`)
	if took := time.Since(began); took < 3*wait {
		t.Errorf("three waits of %v took %v", wait, took)
	}
	c.expect(call{Op: "scan", Prefix: "k"}, "RESOURCE_EXHAUSTED OVERLOADED") // The wait would pass the timeout.
	c.expect(get("k"), "RESOURCE_EXHAUSTED OVERLOADED")                      // Only pages wait.
}
