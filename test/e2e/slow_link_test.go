package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// proxied starts one node that is not in cluster mode, and a server that reaches it through a proxy.
func proxied(t *testing.T, args ...string) (*testcluster.Node, *testcluster.Proxy, server) {
	t.Helper()
	node := testcluster.Standalone(t, testcluster.Options{})
	proxy := testcluster.StartProxy(t, node.Addr)
	return node, proxy, serve(t, append(args, "--seeds", proxy.Addr)...)
}

func (s server) hops() float64 { return s.Metric("slotgate_hop_duration_seconds") }

func TestMGetsOfMixedSizesTakeAtMostTwoRoundTrips(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	const callers = 32
	node, proxy, s := proxied(t)
	small, large := numbered("item:", 95), numbered("item:large", 5)
	s.fill(small...)
	storeDirectly(node, 100<<10, large...)
	request := &cachev1.MGetRequest{Keys: raw(slices.Concat(small, large)...)}
	mget := func(ctx context.Context, _ int) error { return failure(s.MGet(ctx, request)) }
	proxy.Delay(20 * time.Millisecond)
	warmUp := startLoad(t, callers, 0, mget)
	warmUp.run(4 * callers)
	warmUp.stop()

	for name, send := range map[string]func(){
		"unary": func() {
			for range callers {
				later(func() error { return mget(s.ctx(), 0) })
			}
		},
		"in one message": func() {
			calls := make([]*cachev1.Call, callers)
			for i := range calls {
				calls[i] = &cachev1.Call{Request: &cachev1.Call_Mget{Mget: request}}
			}
			s.multiplex().send(0, calls...)
		},
	} {
		gets := node.Calls("get")
		proxy.Hold(true)
		send()
		testcluster.Eventually(t, name+": half of the reads to run before any reply", func() bool {
			return node.Calls("get")-gets >= callers*len(request.Keys)/2
		})
		proxy.Hold(false)
		testcluster.Eventually(t, "the calls to end", func() bool { return s.Metric("slotgate_inflight_calls") == 0 })
	}
}

func TestCommandsOnSeveralKeysOfASlotShareRoundTrips(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	s.run("RPUSH {l}a x")
	moves := slices.Repeat([]string{"LMOVE {l}a {l}b LEFT LEFT", "LMOVE {l}b {l}a LEFT LEFT"}, 100)
	for _, most := range []float64{4, 2} { // The first call also checks MULTI, and learns the size of the replies.
		hops := s.hops()
		equal(t, "results", s.run(moves...), strings.Repeat("x; ", len(moves)-1)+"x")
		atMost(t, "round trips", s.hops()-hops, most)
	}
}

func TestASlowUploadIsNotSilence(t *testing.T) {
	t.Parallel()
	node, proxy, s := proxied(t)
	proxy.ThrottleRequests(120 << 10)
	request := setting("k", strings.Repeat("x", 240<<10))
	request.Idempotent = true
	must(s.Set(s.ctx(), request))(t)
	equal(t, "retries and SETs", []int{int(s.Metric("slotgate_retries_total")), node.Calls("set")}, []int{0, 1})
}

// onDemandCalls returns calls that need a connection which a server does not keep open.
func onDemandCalls(s server) map[string]func() error {
	s.set("large", strings.Repeat("x", 1<<20))
	write := script("return redis.call('SET', KEYS[1], 1)", "k")
	write.Idempotent = true
	return map[string]func() error{
		"a large read": func() error { return failure(s.Get(s.ctx(), getting("large"))) },
		"a script":     func() error { return failure(s.Eval(s.ctx(), write)) },
	}
}

func TestASilentOnDemandConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	_, proxy, s := proxied(t)
	for name, call := range onDemandCalls(s) {
		equal(t, name, call(), nil)
		proxy.Silence()
		equal(t, name+" on a silent connection", call(), nil)
	}
}

func TestOpenConnectionsAreUsedWhileNewOnesHang(t *testing.T) {
	t.Parallel()
	_, proxy, s := proxied(t, "--dial-timeout=1m")
	calls := onDemandCalls(s)
	proxy.SilenceNew()
	for name, call := range calls {
		equal(t, name, call(), nil)
	}
}

func TestAnAddressThatIsPointedAtTheNewPrimaryIsDialledAgain(t *testing.T) {
	t.Parallel()
	for name, call := range map[string]func(server){
		"a write": func(s server) { s.set("k", "new") },
		"a scan":  func(s server) { equal(s.t, "keys", s.scan(""), []string{"k"}) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: noFailover})
			old := c.Primaries()[0]
			promoted, endpoint := c.Replica(old), testcluster.StartProxy(t, old.Addr)
			replicated(t, c, "k")
			// Whichever node is the primary, the server reaches it at the endpoint.
			endpoint.Rewrite(fmt.Sprint(":", old.Port, "\r\n"), fmt.Sprint(":", promoted.Port, "\r\n"),
				fmt.Sprint(":", promoted.Port, "\r\n"), fmt.Sprint(":", old.Port, "\r\n"))
			s := serve(t, "--seeds", endpoint.Addr, "--remap", promoted.Addr+"="+endpoint.Addr, "--refresh-interval=1h")
			s.fill("k")

			c.Failover(promoted)
			endpoint.Rewrite()
			endpoint.Retarget(promoted.Addr)
			call(s)
		})
	}
}
