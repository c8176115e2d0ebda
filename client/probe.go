package client

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
)

// probeStagger is how long a probe may be unanswered before the next server is probed too.
const probeStagger = 100 * time.Millisecond

// firstToAnswer probes the connected servers in the given order, and returns the
// address of the first that answers. It fails once every probe has failed.
func (p *pool) firstToAnswer(order func(ready []string) []string) (string, error) {
	ctx, cancel := context.WithCancel(p.ctx)
	defer cancel()
	type probeResult struct {
		asked, reached string
		err            error
	}
	var (
		results = make(chan probeResult)
		running = map[string]bool{}
		failed  = map[string]bool{}
		lastErr error
	)
	for {
		// The empty address lets gRPC connect, or report why it cannot.
		candidates := order(p.readyAddresses())
		if len(candidates) == 0 {
			candidates = []string{""}
		}
		if i := slices.IndexFunc(candidates, func(a string) bool { return !running[a] && !failed[a] }); i >= 0 {
			asked := candidates[i]
			running[asked] = true
			go func() {
				reached, err := p.probe(ctx, asked)
				select {
				case results <- probeResult{asked, reached, err}:
				case <-ctx.Done():
				}
			}()
		} else if len(running) == 0 {
			return "", lastErr
		} else {
			clear(failed) // while one probe hangs, the other servers may recover
		}
		select {
		case r := <-results:
			if r.err == nil {
				return r.reached, nil
			}
			delete(running, r.asked)
			failed[r.asked], lastErr = true, r.err
		case <-time.After(probeStagger):
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// probe checks that a server answers, and returns its address. A refusal is an
// answer too: a proxy in front of the server may not allow health checks.
func (p *pool) probe(ctx context.Context, address string) (string, error) {
	r := &route{pool: p, address: address}
	err := p.conn.Invoke(r.attach(ctx), healthpb.Health_Check_FullMethodName,
		new(healthpb.HealthCheckRequest), new(healthpb.HealthCheckResponse))
	if code := status.Code(err); code == codes.Unavailable || code == codes.Canceled {
		return "", err
	}
	return r.address, nil
}

func (p *pool) readyAddresses() []string {
	if c := p.connections.Load(); c != nil {
		return c.picker.Load().addresses
	}
	return nil
}

func (p *pool) hasOtherThan(address string) bool {
	return slices.ContainsFunc(p.readyAddresses(), func(other string) bool { return other != address })
}

// after rotates sorted addresses so that those after last come first.
func after(sorted []string, last string) []string {
	i, found := slices.BinarySearch(sorted, last)
	if found {
		i++
	}
	return slices.Concat(sorted[i:], sorted[:i])
}

// startingWith rotates sorted addresses so that first, if it is there, comes first.
func startingWith(sorted []string, first string) []string {
	i, _ := slices.BinarySearch(sorted, first)
	return slices.Concat(sorted[i:], sorted[:i])
}
