// Package client calls slotgate servers from Go.
//
// Calls made at the same time share messages of one Multiplex stream, which
// costs far less than an RPC each. No call waits for company.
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

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
)

// A Client is safe for concurrent use. Share one: only calls through the same
// Client are batched.
type Client struct {
	conn    *grpc.ClientConn
	batcher *batcher
	closed  <-chan struct{}
	stop    context.CancelFunc
}

// An Option configures a [Client].
type Option func(*settings)

type settings struct {
	transport   credentials.TransportCredentials
	token       string
	dialOptions []grpc.DialOption
}

// WithToken presents a bearer token. White space around it is ignored. Without
// [WithTLS] the token travels in the clear.
func WithToken(token string) Option {
	return func(s *settings) { s.token = strings.TrimSpace(token) }
}

// WithTLS connects over TLS. A nil config trusts the system's authorities.
func WithTLS(config *tls.Config) Option {
	return func(s *settings) { s.transport = credentials.NewTLS(config) }
}

// WithDialOptions passes options to gRPC, after the client's own. They must not
// retry writes: gRPC reports a broken connection as UNAVAILABLE even if the
// write ran.
func WithDialOptions(options ...grpc.DialOption) Option {
	return func(s *settings) { s.dialOptions = append(s.dialOptions, options...) }
}

// New returns a client of the servers at target, which is "HOST:PORT" or any
// other gRPC target. Calls take turns over all the addresses of HOST. New does
// not connect: the first call does.
func New(target string, options ...Option) (*Client, error) {
	s := settings{transport: insecure.NewCredentials()}
	for _, option := range options {
		option(&s)
	}
	if strings.ContainsFunc(s.token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, errors.New("slotgate: the token has a character that is not printable ASCII")
	}
	conn, err := grpc.NewClient(target, s.grpcOptions()...)
	if err != nil {
		return nil, fmt.Errorf("slotgate: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	return &Client{conn: conn, batcher: startBatcher(ctx, conn), closed: ctx.Done(), stop: stop}, nil
}

// Close ends the calls in flight and releases the connections.
func (c *Client) Close() error {
	c.stop()
	c.batcher.running.Wait()
	return c.conn.Close()
}

func (s settings) grpcOptions() []grpc.DialOption {
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(s.transport),
		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"round_robin": {}}]}`),
		// A retry policy published in DNS could run a write twice.
		grpc.WithDisableServiceConfig(),
		// The server bounds its responses. A second bound here would let one
		// large value end the stream that others share.
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 5 * time.Second}),
		// By default gRPC leaves a restarted server alone for up to two minutes.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: 5 * time.Second,
		}),
	}
	if s.token != "" {
		options = append(options, grpc.WithPerRPCCredentials(bearer(s.token)))
	}
	return append(options, s.dialOptions...)
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false because a sidecar may provide it.
func (bearer) RequireTransportSecurity() bool { return false }
