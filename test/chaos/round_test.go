package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const (
	callersPerServer = 6
	// promptly is how soon another server's write must show between faults. It
	// leaves room for a busy machine; the summary gives the time really taken.
	promptly = 2 * time.Second
)

// A round is one fault under load. It has keys of its own, so that the doubt
// left by an earlier round's unknown writes excuses nothing in it.
type round struct {
	*rig
	name         string
	number       int
	began        time.Time
	random       *rand.Rand // its own, so that timing cannot shift later rounds
	losesReplies bool

	mu      sync.Mutex // guards the rest, and the rig's outcomes
	history History
	values  int // how many have been handed out
}

func (g *rig) play(number int, f fault) {
	r := &round{rig: g, name: f.name, number: number, began: time.Now(), random: fork(g.random), losesReplies: f.losesReplies}
	r.history.Calm = f.calm
	for _, maxAge := range maxAges {
		r.history.MaxStaleness = append(r.history.MaxStaleness, max(maxAge, maxReplicaLag+lagGrain))
	}
	withCuts := f.mixesWithCuts && r.random.IntN(2) == 0
	if withCuts {
		r.name, r.losesReplies = r.name+" with cuts", true
	}
	g.faults[r.name]++

	r.underLoad(withCuts, f.strike)
	r.checkCaughtUp()
	// After a full sync a replica looks well for up to a second before its
	// primary sends it writes. The next fault must not catch it so.
	for _, primary := range r.cluster.Primaries() {
		r.awaitReplica(primary)
	}
	if err := r.history.Check(); err != nil {
		r.errorf("%v", err)
	}
}

// underLoad runs strike amid calls, and returns when all of them have ended.
func (r *round) underLoad(withCuts bool, strike func(*round)) {
	var workers sync.WaitGroup
	defer workers.Wait()
	ctx, stop := context.WithCancel(r.t.Context())
	defer stop()
	repeat := func(work func()) {
		workers.Go(func() {
			for ctx.Err() == nil {
				work()
			}
		})
	}

	for i := range callersPerServer * len(r.servers) {
		c := &caller{round: r, server: i % len(r.servers), random: fork(r.random)}
		repeat(c.callAtRandom)
	}
	r.awaitCalls()
	if withCuts {
		random, nodes := fork(r.random), r.cluster.Nodes()
		repeat(func() { loseReplies(random, pick(random, nodes).Proxy) })
	}
	strike(r)
	r.cluster.Settle()
	r.awaitCalls()
}

// awaitCalls lets enough calls pass to touch every key many times.
func (r *round) awaitCalls() {
	recorded := func() int {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.history.Calls)
	}
	enough := recorded() + 300
	testcluster.Eventually(r.t, "calls to flow", func() bool { return recorded() >= enough })
}

// checkCaughtUp reads the final state of every key. With the fault over, each
// server must show it promptly, then its own write at once, and the other's
// promptly.
func (r *round) checkCaughtUp() {
	var callers []*caller
	for server := range r.servers {
		callers = append(callers, &caller{round: r, server: server, timeout: patient})
	}
	for _, tag := range r.tags {
		key := r.register(tag)
		callers[0].get(GetCounter, r.counter(tag))
		r.awaitShown(callers, key)
		for _, writer := range callers {
			writer.set(key)
			if eventual, strong := writer.getBoth(key); eventual != strong {
				r.errorf("after its own write, server %d reads %q from key %s, which holds %q", writer.server, eventual, key, strong)
			}
			r.slowestShown = max(r.slowestShown, r.awaitShown(callers, key))
		}
	}
}

// awaitShown returns how long the servers' EVENTUAL reads of key took to agree
// with their STRONG ones.
func (r *round) awaitShown(callers []*caller, key string) time.Duration {
	began := time.Now()
	for _, c := range callers {
		testcluster.Eventually(r.t, "a write to show", func() bool {
			late := time.Since(began) > promptly
			eventual, strong := c.getBoth(key)
			if eventual != strong && late {
				r.errorf("after %v, server %d still reads %q from key %s, which holds %q", promptly, c.server, eventual, key, strong)
			}
			return eventual == strong || late
		})
	}
	return time.Since(began)
}

func (r *round) register(tag string) string { return fmt.Sprintf("{%s}register%d", tag, r.number) }
func (r *round) counter(tag string) string  { return fmt.Sprintf("{%s}counter%d", tag, r.number) }
func (r *round) now() time.Duration         { return time.Since(r.began) }

// newValue returns a value that no other write of the round has.
func (r *round) newValue() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.values++
	return fmt.Sprintf("v%d.%d", r.number, r.values)
}

func (r *round) errorf(format string, args ...any) {
	r.t.Helper()
	r.t.Errorf("round %d (%s): %s", r.number, r.name, fmt.Sprintf(format, args...))
}

func fork(random *rand.Rand) *rand.Rand {
	return rand.New(rand.NewPCG(random.Uint64(), random.Uint64()))
}

func pick[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

// linger lets a state last for between d and twice that.
func linger(random *rand.Rand, d time.Duration) {
	time.Sleep(d + time.Duration(random.Int64N(int64(d))))
}
