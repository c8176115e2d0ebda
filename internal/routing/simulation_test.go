package routing

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

var seeds = flag.Uint64("seeds", 12, "how many simulations to run")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// TestSimulation checks the router's promises under random redirects, cuts,
// stalls and failovers. A seed fixes the random choices of the model and the callers, though
// not the order in which goroutines run.
func TestSimulation(t *testing.T) {
	seen := map[string]int{}
	count := *seeds
	if testing.Short() {
		count = min(count, 3)
	}
	for seed := range count {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &simulation{t: t, model: newModel(seed), memory: &budget.Pool{Limit: 1 << 30}, ends: map[string]int{}}
				s.run(seed)
				for _, counts := range []map[string]int{s.model.faults, s.ends} {
					for what, n := range counts {
						seen[what] += n
					}
				}
			})
		})
	}
	t.Log(seen)
	for _, what := range []string{"MOVED", "ASK", "lost reply", "silence", "freeze", "failover", "succeeded", "did not run", "maybe ran"} {
		if seen[what] == 0 {
			t.Errorf("no simulation came to %q", what)
		}
	}
}

type simulation struct {
	t      *testing.T
	model  *model
	router *Router
	memory *budget.Pool

	mu     sync.Mutex
	writes []*Command
	ends   map[string]int
}

var (
	modelGet    = Plain("GET")
	modelSet    = Plain("SET")
	modelScript = NewScript("", "return ARGV[1]")
)

func (s *simulation) run(seed uint64) {
	c := discovery.Open(discovery.Config{
		Seeds: []topology.Addr{{Host: "node", Port: 1}}, RefreshInterval: 5 * time.Second,
		Config: cluster.Config{
			Dialer:      &cluster.Dialer{Timeout: 2 * time.Second, Network: s.model},
			Connections: 1 + int(seed%2), MaxQueueBytes: 1 << 20, MaxCallsPerUnhealthyNode: 20,
			Log: slog.New(slog.DiscardHandler),
		},
	})
	s.router = New(Config{Cluster: c})
	<-c.Ready()

	end := time.Now().Add(15 * time.Second)
	var callers sync.WaitGroup
	for caller := range uint64(8) {
		callers.Go(func() {
			random := rand.New(rand.NewPCG(seed, caller+1))
			for time.Now().Before(end) {
				s.callSome(random)
				time.Sleep(time.Duration(random.IntN(100)) * time.Millisecond)
			}
		})
	}
	for time.Now().Before(end) {
		s.model.disturb()
		time.Sleep(400 * time.Millisecond)
	}
	callers.Wait()

	s.model.mu.Lock()
	s.model.calm = true
	s.model.mu.Unlock()
	s.checkRecovery(c)
	c.Close()
	s.model.tasks.Wait()
	s.checkWrites()
}

// callSome runs a few calls together, as a message of Multiplex would.
func (s *simulation) callSome(random *rand.Rand) {
	start := time.Now()
	calls := make([]*Call, 1+random.IntN(3))
	for i := range calls {
		timeout := []time.Duration{20 * time.Millisecond, 300 * time.Millisecond, 3 * time.Second}[random.IntN(3)]
		calls[i] = &Call{Deadline: start.Add(timeout), Account: budget.Account{Limit: 1 << 20, Pool: s.memory}}
		calls[i].FailFast = random.IntN(4) == 0
		for range 1 + random.IntN(4) {
			calls[i].Commands = append(calls[i].Commands, randomCommand(random, calls[i].FailFast))
		}
	}
	ctx, cancel := context.WithCancel(s.t.Context())
	defer cancel()
	if random.IntN(8) == 0 {
		defer time.AfterFunc(time.Duration(1+random.IntN(50))*time.Millisecond, cancel).Stop()
	}
	completed, stalled := 0, 0
	owner := &callOwner{calls: calls}
	owner.Retain()
	defer owner.Release()
	s.router.DoAll(ctx, calls, owner, start, func(progress Progress) {
		stalled += progress.Stalled
		for _, call := range progress.Complete {
			if call.Stalled {
				stalled--
			}
			completed++
			s.checkCall(call, start)
			call.Account.Close()
		}
	})
	if completed != len(calls) || stalled != 0 {
		s.t.Errorf("%d of %d calls were completed, and %d are still stalled", completed, len(calls), stalled)
	}
}

// A callOwner overwrites its calls once they have no user. Should a connection still
// have them, a node gets the wrong arguments, or the race detector reports it.
type callOwner struct {
	calls []*Call
	users atomic.Int32
}

func (*callOwner) Canceled(*Call) bool { return false }

func (o *callOwner) Retain() { o.users.Add(1) }

func (o *callOwner) Release() {
	if o.users.Add(-1) > 0 {
		return
	}
	for _, call := range o.calls {
		for i := range call.Commands {
			clear(call.Commands[i].Args)
		}
		*call = Call{}
	}
}

func randomCommand(random *rand.Rand, onlyRead bool) Command {
	// Long enough that a reply is charged to the pool.
	key, id := fmt.Appendf(nil, "%01100d", random.IntN(1000)), fmt.Append(nil, random.Uint64())
	switch roll := random.IntN(5); {
	case roll < 2 || onlyRead:
		return modelGet.Command([]Kind{PrimaryRead, EventualRead}[roll%2], [][]byte{key})
	case roll < 4:
		return modelSet.Command([]Kind{AtMostOnceWrite, IdempotentWrite}[roll%2], [][]byte{key, id})
	}
	return modelScript.Command([][]byte{key}, [][]byte{id}, AtMostOnceWrite)
}

// last returns the key of a read or the ID of a write, which is also its reply.
func last(c *Command) string { return string(c.Args[len(c.Args)-1]) }

func (s *simulation) checkCall(call *Call, start time.Time) {
	if late := time.Since(call.Deadline); late > 0 {
		s.t.Errorf("a call ended %v after its deadline", late)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	undisturbed := true
	for i := range call.Commands {
		c := &call.Commands[i]
		undisturbed = undisturbed && partOf(c.Slot) < 2
		if c.Kind.writes() {
			s.writes = append(s.writes, &Command{Args: slices.Clone(c.Args), Kind: c.Kind, Err: c.Err})
		}
		switch {
		case c.Err == nil && c.Reply.Text() != last(c):
			s.t.Errorf("a miss, or another's reply: got %q, want %q", c.Reply.Text(), last(c))
		case c.Err == nil, c.Err.Cause == Canceled:
		case c.Err.Node == nil || c.Err.Slot != c.Slot && !call.FailFast:
			s.t.Errorf("an error on slot %d lacks its node or slot: %v", c.Slot, c.Err)
		case partOf(c.Err.Slot) < 2:
			s.t.Errorf("the healthy shard failed: %v", c.Err)
		}
	}
	if took := time.Since(start); undisturbed && took > 0 {
		s.t.Errorf("a call to the healthy shard waited for %v", took)
	}
}

func (s *simulation) checkRecovery(c *cluster.Cluster) {
	time.Sleep(6 * time.Second)
	call := &Call{Deadline: time.Now().Add(time.Second), Account: budget.Account{Limit: 1 << 20}}
	for key := range 100 {
		call.Commands = append(call.Commands, modelGet.Command(PrimaryRead, [][]byte{fmt.Append(nil, key)}))
	}
	s.router.Do(s.t.Context(), call, new(callOwner), time.Now())
	for i := range call.Commands {
		if err := call.Commands[i].Err; err != nil {
			s.t.Errorf("after the faults: %v", err)
		}
	}
	for _, node := range c.Nodes() {
		if load := node.Waiting(); load != (cluster.Load{}) {
			s.t.Errorf("%+v is still held for %v", load, node.Addr)
		}
	}
	if held := s.memory.Used(); held != 0 {
		s.t.Errorf("%d bytes of replies are still held", held)
	}
}

// checkWrites runs last, when no command can still be on its way.
func (s *simulation) checkWrites() {
	for _, c := range s.writes {
		least, most, end := 1, 1, "succeeded"
		if c.Err != nil && c.Err.MaybeRan {
			least, end = 0, "maybe ran"
		} else if c.Err != nil {
			least, most, end = 0, 0, "did not run"
		}
		s.ends[end]++
		if runs := s.model.runs[last(c)]; runs < least || runs > most && (c.Kind == AtMostOnceWrite || most == 0) {
			s.t.Errorf("a write that %s ran %d times: %v", end, runs, c.Err)
		}
	}
}
