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
	"math"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

const flowControlWindow = 16 << 20

// A Client is safe for concurrent use. Share one: only calls through the same
// Client are batched.
type Client struct {
	servers *pool
	batcher *batcher
	// uploads bounds the bytes of the calls that are too large to batch.
	uploads *semaphore.Weighted
	closed  <-chan struct{}
	stop    context.CancelFunc
}

// An Option configures a [Client].
type Option func(*settings)

type settings struct {
	transport   credentials.TransportCredentials
	serverName  string // the name that TLS expects, if it is not the target's
	token       string
	dialOptions []grpc.DialOption
}

// WithToken presents a bearer token. White space around it is ignored. Without
// [WithTLS] the token is sent unencrypted.
func WithToken(token string) Option {
	return func(s *settings) { s.token = strings.TrimSpace(token) }
}

// WithTLS connects over TLS. A nil config trusts the system's authorities.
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
// over all its addresses. New does not connect: the first call does.
func New(target string, options ...Option) (*Client, error) {
	s := settings{transport: insecure.NewCredentials()}
	for _, option := range options {
		option(&s)
	}
	if strings.ContainsFunc(s.token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, errors.New("slotgate: the token has a character that is not printable ASCII")
	}
	if !strings.HasPrefix(target, "unix-abstract:") && targetWithCredentials.MatchString(target) { // gRPC would quote it in every error.
		return nil, errors.New("slotgate: the target holds credentials or options: give only HOST:PORT, and a token with WithToken")
	}
	conn, err := grpc.NewClient(grpcTarget(target), s.grpcOptions()...)
	if err != nil {
		return nil, fmt.Errorf("slotgate: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	servers := &pool{ctx: ctx, conn: conn}
	return &Client{
		servers: servers,
		batcher: startBatcher(ctx, servers),
		uploads: semaphore.NewWeighted(maxQueuedBytes),
		closed:  ctx.Done(),
		stop:    stop,
	}, nil
}

// Close ends the calls in flight and releases the connections.
func (c *Client) Close() error {
	c.stop()
	c.batcher.running.Wait()
	return c.servers.conn.Close()
}

func (s settings) grpcOptions() []grpc.DialOption {
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(s.transport),
		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"` + balancerName + `": {}}]}`),
		// A retry policy published in DNS could run a write twice.
		grpc.WithDisableServiceConfig(),
		// The server limits the size of responses. A second limit here would let
		// one large value end the stream that other calls share.
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}),
		// Static windows avoid the pings with which gRPC would size them.
		grpc.WithStaticStreamWindowSize(flowControlWindow),
		grpc.WithStaticConnWindowSize(flowControlWindow),
		// By default gRPC waits up to two minutes before it reconnects. Attempts are
		// short, because Linux repeats an unanswered SYN at ever longer intervals.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 500 * time.Millisecond},
			MinConnectTimeout: 2 * time.Second,
		}),
	}
	if s.token != "" {
		options = append(options, grpc.WithPerRPCCredentials(bearer(s.token)))
	}
	options = append(options, s.dialOptions...)
	// Last, because gRPC takes the first resolver of a scheme, and the caller's should win.
	return append(options, grpc.WithResolvers(resolverBuilder{scheme: "dns"}, resolverBuilder{listScheme, s.serverName}))
}

// bearer is a token as gRPC credentials.
type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false because a sidecar may provide it.
func (bearer) RequireTransportSecurity() bool { return false }
