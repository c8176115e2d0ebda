package client

import (
	"context"
	"math"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/resolver"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// attemptTimeout is short, because Linux repeats an unanswered SYN at ever longer intervals.
	attemptTimeout    = 2 * time.Second
	flowControlWindow = 16 << 20
)

// open returns a stream that has answered a ping. From then on a proxy does not retry it,
// and a refusal cannot be taken for a lost reply. An error that is not UNAVAILABLE is a
// server's refusal of this client.
func (s *servers) open(ctx context.Context, avoid []string) (*stream, *Error) {
	token := s.settings.token.current()
	opened, err := s.openWith(ctx, token, avoid)
	if err != nil && err.Code == codes.Unauthenticated {
		if renewed := s.settings.token.current(); renewed != token {
			return s.openWith(ctx, renewed, avoid)
		}
	}
	return opened, err
}

func (s *servers) openWith(ctx context.Context, token string, avoid []string) (*stream, *Error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	opened := &stream{woken: make(chan struct{}, 1), pending: map[uint64]*call{}}
	var chosen atomic.Pointer[string]
	next := func(target resolver.Target) (resolver.Address, error) {
		address, err := s.next(ctx, target, avoid)
		chosen.Store(&address.Addr)
		return address, err
	}
	var err error
	if opened.conn, err = grpc.NewClient(s.target, s.settings.grpcOptions(token, &opened.received, next)...); err != nil {
		return nil, badRequest(err.Error())
	}
	opened.ctx, opened.cancel = context.WithCancel(s.ctx)
	stop := context.AfterFunc(ctx, opened.cancel)
	err = opened.handshake(s.settings.localCacheBytes > 0)
	if !stop() {
		err = &Error{Code: codes.Unavailable, Message: "the server did not answer within " + attemptTimeout.String()}
	}
	if err != nil {
		opened.close()
		return nil, openError(err)
	}
	if address := chosen.Load(); address != nil {
		opened.address = *address
	} else if p, ok := peer.FromContext(opened.rpc.Context()); ok {
		opened.address = p.Addr.String()
	}
	return opened, nil
}

// handshake starts the RPC, and waits for the reply to its first ping.
func (s *stream) handshake(tracks bool) (err error) {
	understood := "goodbye"
	if tracks {
		understood += ",tracking"
	}
	s.rpc, err = s.conn.NewStream(metadata.AppendToOutgoingContext(s.ctx, featuresHeader, understood),
		&grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, cachev1.CacheService_Multiplex_FullMethodName)
	if err != nil {
		return err
	}
	s.wantsPing = true
	s.send(s.register(nil, time.Now()))
	var first cachev1.MultiplexResponse
	if err := s.rpc.RecvMsg(&first); err != nil {
		return err
	}
	if first.Goodbye {
		return &Error{Code: codes.Unavailable, Reason: cachev1.Reason_REASON_DRAINING, Message: "the server is draining"}
	}
	headers, _ := s.rpc.Header() // They came before the message.
	s.features, s.heard = parseFeatures(headers[featuresHeader]), time.Now()
	if !tracks {
		s.features &^= tracking
	}
	if i := slices.IndexFunc(first.Replies, func(r *cachev1.Reply) bool { return r.Id == pingID }); i >= 0 {
		s.pingAnswered(first.Replies[i])
	}
	return nil
}

// openError keeps the code of a refusal. Any other error says that no server was reached.
func openError(err error) *Error {
	e, fromServer := statusError(err)
	if !fromServer && !isRefusal(e.Code) {
		e.Code = codes.Unavailable
	}
	return e
}

// grpcOptions returns the options of one connection, which adds the bytes that it reads to received.
func (s *settings) grpcOptions(token string, received *atomic.Int64, next func(resolver.Target) (resolver.Address, error)) []grpc.DialOption {
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(countingCredentials{s.transport, received}),
		grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": true}}]}`),
		// A retry policy published in DNS could run a write twice.
		grpc.WithDisableServiceConfig(),
		// The server limits the size of responses. A second limit here would let
		// one large value end the stream that other calls share.
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(codec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		// Static windows avoid the pings with which gRPC would size them.
		grpc.WithStaticStreamWindowSize(flowControlWindow),
		grpc.WithStaticConnWindowSize(flowControlWindow),
	}
	if token != "" {
		options = append(options, grpc.WithPerRPCCredentials(bearer(token)))
	}
	options = append(options, s.dialOptions...)
	// Last, because gRPC takes the first resolver of a scheme, and the caller's should win.
	return append(options, grpc.WithResolvers(oneAddress{"dns", next}, oneAddress{listScheme, next}))
}

// countingCredentials count the bytes that a connection reads, since gRPC shows nothing
// of a message until all of it has arrived.
type countingCredentials struct {
	credentials.TransportCredentials
	received *atomic.Int64
}

func (c countingCredentials) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return c.TransportCredentials.ClientHandshake(ctx, authority, countingConn{conn, c.received})
}

type countingConn struct {
	net.Conn
	received *atomic.Int64
}

func (c countingConn) Read(data []byte) (int, error) {
	n, err := c.Conn.Read(data)
	c.received.Add(int64(n))
	return n, err
}
