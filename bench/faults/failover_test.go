package faults

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const (
	nodeTimeout = 2 * time.Second
	// pause is the time between one caller's calls.
	pause = 50 * time.Millisecond
)

// A caller repeats one call, and records what it sees.
type caller struct {
	call func() reply
	// lastSuccess is when the latest successful call began.
	lastSuccess atomic.Int64

	// These are read only once run has returned.
	successes []time.Time
	errors    map[string]int
	longest   time.Duration
}

func (c *caller) run(ctx context.Context) {
	c.errors = map[string]int{}
	for ctx.Err() == nil {
		start := time.Now()
		answer := c.call()
		c.longest = max(c.longest, time.Since(start))
		if answer.Error != nil {
			c.errors[answer.failure()]++
		} else {
			c.successes = append(c.successes, time.Now())
			c.lastSuccess.Store(start.UnixNano())
		}
		time.Sleep(pause)
	}
}

// longestGap returns the longest time between two successful calls.
func (c *caller) longestGap() (gap time.Duration) {
	for i := 1; i < len(c.successes); i++ {
		gap = max(gap, c.successes[i].Sub(c.successes[i-1]))
	}
	return gap
}

func (c *caller) errorList() string {
	if len(c.errors) == 0 {
		return "None"
	}
	var counts []string
	for _, name := range slices.Sorted(maps.Keys(c.errors)) {
		counts = append(counts, fmt.Sprintf("%d `%s`", c.errors[name], name))
	}
	return strings.Join(counts, ", ")
}

// failover kills one primary while every library calls it, and returns the
// table of what their callers saw.
func failover(t *testing.T) string {
	cluster := testcluster.Start(t, testcluster.Options{
		Replicas: 1, NodeTimeout: nodeTimeout,
		// Otherwise the nodes themselves refuse every slot while one has no primary.
		Args: []string{"--cluster-require-full-coverage", "no"},
	})
	victim, healthy := cluster.Primaries()[0], cluster.Primaries()[1]
	replica := cluster.Replica(victim)
	keys, healthyKey := cluster.KeysOn(victim, "counter", len(libraries)), cluster.KeyOn(healthy, "other")
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", healthy.Addr}, Plain: true})

	var callers []*caller // for each library: a reader, a writer, and a reader of another shard
	for i, lib := range libraries {
		target := server.Addr
		if lib.direct {
			target = healthy.Addr
		}
		d := connect(t, lib, target, keys[i])
		callers = append(callers,
			&caller{call: func() reply { return d.get(keys[i]) }},
			&caller{call: func() reply { return d.increment(keys[i]) }},
			&caller{call: func() reply { return d.get(healthyKey) }})
	}

	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for _, c := range callers {
		running.Go(func() { c.run(ctx) })
	}
	awaitSuccess(t, callers)
	killed := time.Now()
	victim.Kill()
	replica.AwaitPromotion()
	outage := time.Since(killed)
	awaitSuccess(t, callers)
	stop()
	running.Wait()

	var table strings.Builder
	fmt.Fprintf(&table, "The replica was promoted %s after the kill.\n\n", seconds(outage))
	table.WriteString(header("Client", "Errors of reads", "Errors of writes", "Longest call", "Time without a success", "Errors on another shard"))
	for i, lib := range libraries {
		reader, writer, other := callers[3*i], callers[3*i+1], callers[3*i+2]
		table.WriteString(row(lib.name, reader.errorList(), writer.errorList(), seconds(max(reader.longest, writer.longest)),
			seconds(max(reader.longestGap(), writer.longestGap())), other.errorList()))
	}
	return table.String()
}

// awaitSuccess waits until each caller has begun a new call that succeeded.
func awaitSuccess(t *testing.T, callers []*caller) {
	now := time.Now().UnixNano()
	for i, c := range callers {
		testcluster.Eventually(t, libraries[i/3].name+" to succeed", func() bool { return c.lastSuccess.Load() > now })
	}
}

func seconds(d time.Duration) string { return fmt.Sprintf("%.1f s", d.Seconds()) }
