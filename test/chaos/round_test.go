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
	// visibleWithin is how soon another server's write must be visible between
	// faults. It allows for a busy machine; the summary gives the measured time.
	visibleWithin = 2 * time.Second
)

// A round is one fault under load. It has keys of its own, so that an earlier
// round's writes of unknown outcome cannot explain a wrong value in this one.
type round struct {
	*harness
	name         string
	number       int
	began        time.Time
	random       *rand.Rand // its own, so that timing cannot change later rounds
	losesReplies bool
	losesWrites  bool

	mu      sync.Mutex // guards the rest, and the harness's outcomes
	history History
	values  int // how many newValue has returned
}

func (h *harness) runRound(number int, f fault) {
	r := &round{harness: h, name: f.name, number: number, began: time.Now(), random: childRandom(h.random), losesReplies: f.losesReplies}
	r.losesWrites, r.history.FaultFree = f.losesWrites, f.faultFree
	for _, maxAge := range maxAges {
		r.history.MaxStaleness = append(r.history.MaxStaleness, max(maxAge, maxReplicaLag+lagMargin))
	}
	withCuts := f.combinesWithCuts && r.random.IntN(2) == 0
	if withCuts {
		r.name, r.losesReplies = r.name+" with cuts", true
	}
	h.faults[r.name]++

	r.underLoad(withCuts, f.inject)
	for _, check := range finalChecks {
		check(r)
	}
	// After a full sync a replica looks healthy for up to a second before its
	// primary sends it writes. The next fault must not start in that time.
	for _, primary := range r.cluster.Primaries() {
		r.awaitReplica(primary)
	}
	if err := r.history.Check(); err != nil {
		r.errorf("%v", err)
	}
}

// underLoad runs inject while callers run, and returns when all calls have ended.
func (r *round) underLoad(withCuts bool, inject func(*round)) {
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
		c := &caller{round: r, server: i % len(r.servers), random: childRandom(r.random)}
		repeat(c.callAtRandom)
	}
	r.awaitCalls()
	if withCuts {
		random, nodes := childRandom(r.random), r.cluster.Nodes()
		repeat(func() { loseReplies(random, pick(random, nodes).Proxy) })
	}
	inject(r)
	r.cluster.Settle()
	r.awaitCalls()
}

// longTimeoutCaller returns a caller for checks, whose calls must succeed.
func (r *round) longTimeoutCaller(server int) *caller {
	return &caller{round: r, server: server, timeout: longTimeout, conn: r.servers[server].Conn}
}

// awaitCalls waits for enough calls to touch every key many times.
func (r *round) awaitCalls() {
	recorded := func() int {
		r.mu.Lock()
		defer r.mu.Unlock()
		return len(r.history.Calls)
	}
	enough := recorded() + 400
	testcluster.Eventually(r.t, "more calls", func() bool { return recorded() >= enough })
}

// checkServersCaughtUp reads the final state of every key. Each server
// must return it within visibleWithin. After that it must return its own write
// at once, and the other server's within visibleWithin.
func (r *round) checkServersCaughtUp() {
	var callers []*caller
	for server := range r.servers {
		callers = append(callers, r.longTimeoutCaller(server))
	}
	for _, tag := range r.tags {
		key := r.register(tag)
		callers[0].get(GetCounter, r.counter(tag))
		callers[0].get(GetIdempotent, r.idempotentKey(tag))
		r.awaitVisible(callers, key)
		for _, writer := range callers {
			writer.set(Set, key)
			if eventual, strong := writer.getBoth(key); eventual != strong {
				r.errorf("after its own write, server %d reads %q from key %s, which holds %q", writer.server, eventual, key, strong)
			}
			r.slowestVisibility = max(r.slowestVisibility, r.awaitVisible(callers, key))
		}
	}
}

// awaitVisible returns how long the servers' EVENTUAL reads of key took to agree
// with their STRONG ones.
func (r *round) awaitVisible(callers []*caller, key string) time.Duration {
	began := time.Now()
	for _, c := range callers {
		testcluster.Eventually(r.t, "a write to be visible", func() bool {
			late := time.Since(began) > visibleWithin
			eventual, strong := c.getBoth(key)
			if eventual != strong && late {
				r.errorf("after %v, server %d still reads %q from key %s, which holds %q", visibleWithin, c.server, eventual, key, strong)
			}
			return eventual == strong || late
		})
	}
	return time.Since(began)
}

// keysOf returns the keys that the round writes under a hash tag.
func (r *round) keysOf(tag string) []string {
	return []string{r.register(tag), r.counter(tag), r.idempotentKey(tag)}
}

func (r *round) idempotentKey(tag string) string {
	return fmt.Sprintf("{%s}idempotent%d", tag, r.number)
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

// count adds one to a total of the summary.
func (r *round) count(outcome string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.outcomes[outcome]++
}

func (r *round) errorf(format string, args ...any) {
	r.t.Helper()
	r.t.Errorf("round %d (%s): %s", r.number, r.name, fmt.Sprintf(format, args...))
}

func childRandom(random *rand.Rand) *rand.Rand {
	return rand.New(rand.NewPCG(random.Uint64(), random.Uint64()))
}

func pick[T any](random *rand.Rand, choices []T) T { return choices[random.IntN(len(choices))] }

// sleepAbout sleeps for a random time between d and twice d.
func sleepAbout(random *rand.Rand, d time.Duration) {
	time.Sleep(d + time.Duration(random.Int64N(int64(d))))
}
