// Package e2e tests the built binary in front of real nodes. A test that loads
// the machine or checks a time limit is not parallel, and -short skips it.
package e2e

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const (
	eventual = cachev1.Consistency_CONSISTENCY_EVENTUAL
	// longDeadline is a deadline that only a failing test reaches.
	longDeadline = 20 * time.Second
	// noFailover is a node timeout that is long enough for a frozen node to stay a primary.
	noFailover = time.Minute
)

// A server is a running slotgate, with short forms of the usual calls.
type server struct {
	*servertest.Server
	t *testing.T
}

func serve(t *testing.T, args ...string) server {
	t.Helper()
	return start(t, servertest.Options{Args: args})
}

func start(t *testing.T, options servertest.Options) server {
	t.Helper()
	options.Env = append(options.Env, "SLOTGATE_DEFAULT_TIMEOUT=1s")
	return server{servertest.Start(t, options), t}
}

// stack starts a cluster and a server in front of it.
func stack(t *testing.T, options testcluster.Options, args ...string) (*testcluster.Cluster, server) {
	t.Helper()
	c := testcluster.Start(t, options)
	return c, serve(t, c.Flags(args...)...)
}

// standalone starts one node that is not in cluster mode, and a server in front of it.
func standalone(t *testing.T, args ...string) (*testcluster.Node, server) {
	t.Helper()
	node := testcluster.Standalone(t, testcluster.Options{})
	return node, serve(t, append(args, "--seeds", node.Addr)...)
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// withDefaultTimeout gives a call the server's default timeout of 1 s. The caller has no deadline
// of its own, so it gets the server's error however busy the machine is.
func withDefaultTimeout(t *testing.T) context.Context { return t.Context() }

func (s server) ctx() context.Context { return within(s.t, longDeadline) }

// must returns the response of a call that has to succeed.
func must[T any](response *T, err error) func(*testing.T) *T {
	return func(t *testing.T) *T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return response
	}
}

// failure returns the error of a call.
func failure[T any](_ *T, err error) error { return err }

const missing = "(missing)"

func shown(found bool, value []byte) string {
	if !found {
		return missing
	}
	return string(value)
}

func (s server) set(key, value string) {
	s.t.Helper()
	must(s.Set(s.ctx(), setting(key, value)))(s.t)
}

func (s server) read(key string, consistency cachev1.Consistency) string {
	s.t.Helper()
	got := must(s.Get(s.ctx(), &cachev1.GetRequest{Key: []byte(key), Consistency: consistency}))(s.t)
	return shown(got.Found, got.Value)
}

func (s server) get(key string) string {
	s.t.Helper()
	return s.read(key, cachev1.Consistency_CONSISTENCY_STRONG)
}

func (s server) mget(keys ...string) []string {
	s.t.Helper()
	var values []string
	for _, item := range must(s.MGet(s.ctx(), &cachev1.MGetRequest{Keys: raw(keys...)}))(s.t).Items {
		values = append(values, shown(item.Found, item.Value))
	}
	return values
}

// fill sets each key to its own name.
func (s server) fill(keys ...string) {
	s.t.Helper()
	must(s.MSet(s.ctx(), &cachev1.MSetRequest{Entries: entries(keys...)}))(s.t)
}

func entries(keys ...string) (list []*cachev1.Entry) {
	for _, key := range raw(keys...) {
		list = append(list, &cachev1.Entry{Key: key, Value: key})
	}
	return list
}

func raw(texts ...string) (list [][]byte) {
	for _, text := range texts {
		list = append(list, []byte(text))
	}
	return list
}

func numbered(prefix string, n int) (keys []string) {
	for i := range n {
		keys = append(keys, fmt.Sprint(prefix, i))
	}
	return keys
}

func getting(key string) *cachev1.GetRequest { return &cachev1.GetRequest{Key: []byte(key)} }

func setting(key, value string) *cachev1.SetRequest {
	return &cachev1.SetRequest{Key: []byte(key), Value: []byte(value)}
}

func counting(key string) *cachev1.IncrementRequest {
	return &cachev1.IncrementRequest{Key: []byte(key)}
}

func script(source string, keys ...string) *cachev1.EvalRequest {
	return &cachev1.EvalRequest{Script: source, Keys: raw(keys...)}
}

func ttl(d time.Duration) *cachev1.SetRequest_Ttl {
	return &cachev1.SetRequest_Ttl{Ttl: durationpb.New(d)}
}

func reason(err error) string { return servertest.Reason(err).GetReason() }

// wantError checks an error's reason, and that its message has each of the words.
func wantError(t *testing.T, err error, wantReason string, words ...string) {
	t.Helper()
	if reason(err) != wantReason {
		t.Errorf("got %v (%s), want %s", err, reason(err), wantReason)
		return
	}
	for _, word := range words {
		if !strings.Contains(status.Convert(err).Message(), word) {
			t.Errorf("%q does not say %q", status.Convert(err).Message(), word)
		}
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %.300v, want %.300v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func atMost[T cmp.Ordered](t *testing.T, what string, got, most T) {
	t.Helper()
	t.Logf("%s: %v", what, got)
	if got > most {
		t.Errorf("%s: got %v, want at most %v", what, got, most)
	}
}

// later starts a call, and returns a function that waits for its error.
func later(call func() error) func() error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	return func() error { return <-result }
}

// A load is a set of callers that each repeat a call, which must not fail.
type load struct {
	t     *testing.T
	calls atomic.Int64
	stop  func()
}

func startLoad(t *testing.T, callers int, pause time.Duration, call func(ctx context.Context, caller int) error) *load {
	l := &load{t: t}
	var stopped atomic.Bool
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for ; !stopped.Load(); time.Sleep(pause) {
				ctx, cancel := context.WithTimeout(context.Background(), longDeadline)
				err := call(ctx, caller)
				cancel()
				if l.calls.Add(1); err != nil {
					t.Errorf("caller %d: %v", caller, err)
					stopped.Store(true)
				}
			}
		})
	}
	l.stop = func() {
		stopped.Store(true)
		running.Wait()
	}
	t.Cleanup(l.stop)
	return l
}

// run waits for n more calls.
func (l *load) run(n int64) {
	l.t.Helper()
	n += l.calls.Load()
	testcluster.Eventually(l.t, "more calls", func() bool { return l.calls.Load() >= n || l.t.Failed() })
}

// reads returns a call that checks that key holds its own name.
func (s server) reads(key string) func(context.Context, int) error {
	return func(ctx context.Context, _ int) error {
		got, err := s.Get(ctx, getting(key))
		if err == nil && string(got.Value) != key {
			return fmt.Errorf("%s holds %s", key, shown(got.Found, got.Value))
		}
		return err
	}
}

// counts returns a call in which each caller increments a key of its own, so that
// a write that is lost or runs twice is detected at once.
func (s server) counts(keys []string) func(context.Context, int) error {
	counters := make([]int64, len(keys))
	return func(ctx context.Context, caller int) error {
		got, err := s.Increment(ctx, counting(keys[caller]))
		if counters[caller]++; err == nil && got.Value != counters[caller] {
			return fmt.Errorf("%s is %d after %d increments", keys[caller], got.Value, counters[caller])
		}
		return err
	}
}

func (s server) awaitState(node *testcluster.Node, state string) {
	s.t.Helper()
	testcluster.Eventually(s.t, "the node to be "+state, func() bool {
		return s.Metric("slotgate_node_state", "node="+node.Addr, "state="+state) == 1
	})
}
