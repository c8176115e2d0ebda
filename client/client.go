// Package client calls slotgate servers from Go.
//
// Concurrent calls are batched into messages of one Multiplex stream, which
// costs far less than an RPC each. There is no timer: a single call is sent at once.
//
// When a server drains or a connection breaks, a call is sent again if that is
// safe: until its context's deadline or, without one, for three seconds. A write
// runs at most once unless it is marked idempotent. If it was sent and no reply
// came, it fails with the reason OUTCOME_UNKNOWN.
//
// No method uses its arguments after it has returned, and the slices that it
// returns belong to the caller.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// A Client is safe for concurrent use. Share one: only calls through the same
// Client are batched.
type Client struct {
	calls, largeCalls *dispatcher
	// uploads bounds the bytes of the large calls.
	uploads        *semaphore.Weighted
	timeout        time.Duration
	hasDialOptions bool

	loads          sharedLoads
	leases         sync.Map // a set of *lease
	withoutLeases  bool
	warnOfNoLeases sync.Once
	failOpen       *failOpen

	// ctx ends when Close is called. The streams stay until stop, so that leases can be released.
	ctx              context.Context
	beginClose, stop context.CancelFunc
	running          sync.WaitGroup
}

// An Option configures a [Client].
type Option func(*settings)

type settings struct {
	transport       credentials.TransportCredentials
	serverName      string // the name that TLS expects, if it is not the target's
	token           token
	timeout         time.Duration
	dialOptions     []grpc.DialOption
	localCacheBytes int64
	withoutLeases   bool
	failOpen        int
}

// WithToken presents a bearer token. White space around it is ignored. Without
// [WithTLS] the token is sent unencrypted.
func WithToken(token string) Option {
	return func(s *settings) { s.token.text, s.token.file = token, "" }
}

// WithTokenFile presents the bearer token in a file, which is read again for each new stream.
func WithTokenFile(path string) Option {
	return func(s *settings) { s.token.text, s.token.file = "", path }
}

// WithTimeout limits each request, such as a Get or one page of a Scan, unless its context
// ends sooner. Zero means no limit but the server's.
func WithTimeout(timeout time.Duration) Option {
	return func(s *settings) { s.timeout = timeout }
}

// WithTLS connects over TLS. A nil config trusts the system's authorities. To renew a
// client certificate, set GetClientCertificate, which is called for each new stream.
func WithTLS(config *tls.Config) Option {
	return func(s *settings) {
		s.transport = credentials.NewTLS(config)
		if config != nil {
			s.serverName = config.ServerName
		}
	}
}

// WithDialOptions passes options to gRPC, after the client's own. They must not
// retry writes: gRPC reports a broken connection as UNAVAILABLE even if the
// write ran.
func WithDialOptions(options ...grpc.DialOption) Option {
	return func(s *settings) { s.dialOptions = append(s.dialOptions, options...) }
}

// New returns a client of the servers at target: "HOST:PORT", several of these
// separated by commas, "unix:///PATH", or any other gRPC target. Calls are spread
// over all its addresses. New does not connect: the first call does, or [Client.WaitReady].
func New(target string, options ...Option) (*Client, error) {
	s := &settings{transport: insecure.NewCredentials()}
	for _, option := range options {
		option(s)
	}
	if err := s.token.read(); err != nil {
		return nil, fmt.Errorf("slotgate: %w", err)
	}
	if s.timeout < 0 || s.localCacheBytes < 0 || s.failOpen < 0 {
		return nil, errors.New("slotgate: the timeout, the size of the local cache or the number of loaders is negative")
	}
	if !strings.HasPrefix(target, "unix-abstract:") && targetWithCredentials.MatchString(target) { // gRPC would quote it in every error.
		return nil, errors.New("slotgate: the target holds credentials or options: give only HOST:PORT, and a token with WithToken")
	}
	// gRPC checks the target and the options here, and connects only for an RPC.
	conn, err := grpc.NewClient(grpcTarget(target), s.grpcOptions("", nil, nil)...)
	if err != nil {
		return nil, fmt.Errorf("slotgate: %w", err)
	}
	_ = conn.Close() // It fails only the second time.

	ctx, stop := context.WithCancel(context.Background())
	c := &Client{uploads: semaphore.NewWeighted(maxQueuedBytes), timeout: s.timeout, hasDialOptions: len(s.dialOptions) > 0, stop: stop}
	c.ctx, c.beginClose = context.WithCancel(ctx)
	c.withoutLeases = s.withoutLeases
	if s.failOpen > 0 {
		c.failOpen = &failOpen{turns: make(chan struct{}, s.failOpen)}
	}
	servers := &servers{ctx: ctx, running: &c.running, target: grpcTarget(target), settings: s}
	c.calls = &dispatcher{ctx: ctx, running: &c.running, servers: servers, cache: newLocalCache(s.localCacheBytes)}
	c.largeCalls = &dispatcher{ctx: ctx, running: &c.running, servers: servers, large: true}
	return c, nil
}

// WaitReady connects, and returns once a server has answered, so that the first call pays for no
// handshake. It waits through an outage until ctx ends, but fails at once if the client is refused.
func (c *Client) WaitReady(ctx context.Context) error {
	if r := c.runCall(ctx, newCall(ctx, read, newPing(), time.Now())); r.err != nil {
		return r.err
	}
	return nil
}

// Close gives up the client's leases, ends the calls in flight and releases the connections.
func (c *Client) Close() error {
	c.beginClose()
	c.awaitReleases()
	c.stop()
	c.calls.close()
	c.largeCalls.close()
	c.running.Wait()
	return nil
}
