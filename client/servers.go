package client

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/resolver"
)

// gRPC's own resolver looks a name up at most every 30 s, and only after a
// failure. A rolling restart can replace every address in less time.
const (
	lookupInterval    = 10 * time.Second
	minLookupInterval = time.Second
	lookupTimeout     = 10 * time.Second
)

// servers keeps the addresses of the target, and gives them out in turn.
type servers struct {
	ctx      context.Context // ends when the client is closed
	running  *sync.WaitGroup
	target   string
	settings *settings

	mu    sync.Mutex // guards the rest
	hosts []host     // nil while the target is not known to be one that is looked up here
	dns   *net.Resolver
	// found has the addresses of each host, from its last lookup that succeeded.
	found     map[host][]string
	addresses []resolver.Address
	turn      int
	// lookingUp, if not nil, is closed when the lookup under way ends.
	lookingUp chan struct{}
	lookedUp  time.Time
	lookupErr error
}

// count returns how many servers there are. That is unknown with another resolver, whose
// addresses gRPC tries in a random order.
func (s *servers) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hosts == nil && !strings.HasPrefix(s.target, "unix") && !strings.HasPrefix(s.target, "passthrough:") {
		return maxStreams
	}
	return max(1, len(s.addresses))
}

// next returns the next address, if possible one that is not in avoid. It waits for a
// lookup only while it knows none.
func (s *servers) next(ctx context.Context, target resolver.Target, avoid []string) (_ resolver.Address, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hosts == nil {
		if s.hosts, s.dns, err = parseHosts(target, s.settings.serverName); err != nil {
			return resolver.Address{}, err
		}
		s.found, s.turn = map[host][]string{}, rand.IntN(1<<20)
	}
	s.startLookup(minLookupInterval)
	if done := s.lookingUp; done != nil && len(s.addresses) == 0 {
		s.mu.Unlock()
		select {
		case <-done:
		case <-ctx.Done():
		}
		s.mu.Lock()
	}
	if len(s.addresses) == 0 {
		return resolver.Address{}, cmp.Or(s.lookupErr, errors.New("the lookup of the target has not been answered"))
	}
	for range s.addresses {
		s.turn++
		if !slices.Contains(avoid, s.addresses[s.turn%len(s.addresses)].Addr) {
			break
		}
	}
	return s.addresses[s.turn%len(s.addresses)], nil
}

func (s *servers) refreshOlderThan(age time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.startLookup(age)
}

// startLookup looks the hosts up in the background, unless that was done within age.
func (s *servers) startLookup(age time.Duration) {
	if s.hosts != nil && s.lookingUp == nil && time.Since(s.lookedUp) >= age && s.ctx.Err() == nil {
		s.lookingUp, s.lookedUp = make(chan struct{}), time.Now()
		s.running.Go(s.lookUp)
	}
}

func (s *servers) lookUp() {
	ctx, cancel := context.WithTimeout(s.ctx, lookupTimeout)
	defer cancel()
	var addresses []resolver.Address
	var failed error
	for _, h := range s.hosts {
		if ips, err := s.dns.LookupHost(ctx, h.name); err != nil {
			failed = err
		} else {
			s.found[h] = slices.Sorted(slices.Values(ips))
		}
		for _, ip := range s.found[h] {
			addresses = append(addresses, resolver.Address{Addr: net.JoinHostPort(ip, h.port), ServerName: h.serverName})
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.lookingUp)
	s.addresses, s.lookupErr, s.lookingUp = addresses, failed, nil
}

// A oneAddress is the gRPC resolver of one connection. It gives it the next address.
type oneAddress struct {
	scheme string
	next   func(resolver.Target) (resolver.Address, error)
}

func (r oneAddress) Scheme() string { return r.scheme }

func (r oneAddress) Build(target resolver.Target, cc resolver.ClientConn, _ resolver.BuildOptions) (resolver.Resolver, error) {
	if address, err := r.next(target); err != nil {
		cc.ReportError(err)
	} else {
		_ = cc.UpdateState(resolver.State{Addresses: []resolver.Address{address}}) // The RPC gets any error.
	}
	return r, nil
}

func (oneAddress) ResolveNow(resolver.ResolveNowOptions) {}
func (oneAddress) Close()                                {}
