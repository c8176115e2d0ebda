package client_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestWaitingCallsShareMessagesOfBoundedSize(t *testing.T) {
	const callers = 200
	server := startScripted(t, echo)
	release := make(chan struct{})
	c := connect(t, server.addr, client.WithDialOptions(grpc.WithContextDialer(func(ctx context.Context, addr string) (net.Conn, error) {
		<-release
		return new(net.Dialer).DialContext(ctx, "tcp", addr)
	})))
	ctx := patient(t)
	var running sync.WaitGroup
	for i := range callers {
		running.Go(func() {
			key := fmt.Sprint(i, strings.Repeat(".", 1000))
			if value, _, err := c.Get(ctx, key); string(value) != key {
				t.Errorf("caller %d got %.10q, %v", i, value, err)
			}
		})
	}
	testcluster.Eventually(t, "all calls to queue", func() bool { return c.Queued() == callers })
	close(release)
	running.Wait()

	_, messages := server.received()
	if len(messages) != 4 {
		t.Errorf("200 KB of calls took %d messages, want 4", len(messages))
	}
	for _, message := range messages {
		if size := message.SizeVT(); size > 64<<10 {
			t.Errorf("a message has %d bytes", size)
		}
	}
}

// The race detector sees any use of a caller's slice after its call returned.
func TestImpatientCallersReuseTheirSlicesAndGetTheirOwnReplies(t *testing.T) {
	server := startScripted(t, echo)
	c := connect(t, server.addr)
	var running sync.WaitGroup
	for caller := range 16 {
		running.Go(func() {
			value := make([]byte, 64)
			for i := range 100 {
				ctx, cancel := context.WithTimeout(t.Context(), rand.N(2*time.Millisecond))
				key := fmt.Sprint(caller, ":", i)
				copy(value, key)
				_, _ = c.Set(ctx, key, value, 0)
				clear(value)
				if got, _, err := c.Get(ctx, key); err == nil && string(got) != key {
					t.Errorf("asked for %s and got %s", key, got)
				}
				cancel()
			}
		})
	}
	running.Wait()
	wantError(t, get(patient(t), c), codes.OK, noReason)
	calls, _ := server.received()
	for _, call := range calls {
		if set := call.GetSet(); !bytes.HasPrefix(set.GetValue(), set.GetKey()) {
			t.Errorf("%s arrived with the value %q", set.Key, set.Value)
		}
	}
}

func TestDeadlineBecomesTheCallsTimeout(t *testing.T) {
	server := startScripted(t, echo)
	c := connect(t, server.addr)
	for _, ctx := range []context.Context{within(t, time.Hour), t.Context()} {
		wantError(t, get(ctx, c), codes.OK, noReason)
	}
	calls, _ := server.received()
	if timeout := calls[0].Timeout.AsDuration(); timeout > time.Hour || timeout < 59*time.Minute {
		t.Errorf("an hour became %s", timeout)
	}
	if calls[1].Timeout != nil {
		t.Errorf("no deadline became %s", calls[1].Timeout)
	}
}

func TestBadCallFailsAlone(t *testing.T) {
	server := startScripted(t, echo, grpc.MaxRecvMsgSize(1<<20))
	c := connect(t, server.addr)
	ctx := patient(t)
	wantError(t, set(ctx, c), codes.OK, noReason)

	_, err := c.Set(ctx, "k", make([]byte, 2<<20), 0)
	wantError(t, err, codes.ResourceExhausted, cachev1.Reason_REASON_TOO_LARGE)
	_, err = c.Eval(ctx, client.Script{Source: "return '\xff'"}, nil)
	wantError(t, err, codes.InvalidArgument, cachev1.Reason_REASON_BAD_REQUEST)

	wantError(t, set(ctx, c), codes.OK, noReason)
	if _, messages := server.received(); len(messages) != 2 {
		t.Errorf("the stream carried %d messages, want the 2 good calls", len(messages))
	}
}

func TestReplyOfAnotherKindIsNoMiss(t *testing.T) {
	server := startScripted(t, func(context.Context, *scripted, int, *cachev1.Call) (*cachev1.Reply, error) {
		return &cachev1.Reply{}, nil
	})
	wantError(t, get(patient(t), connect(t, server.addr)), codes.Internal, noReason)
}

func TestServersTakeTurns(t *testing.T) {
	a, b := startScripted(t, echo), startScripted(t, echo)
	c := connectAll(t, a.addr, b.addr)
	for ctx := patient(t); a.callCount() == 0 || b.callCount() == 0; {
		if err := set(ctx, c); err != nil {
			t.Fatal(err)
		}
	}
}

func TestHeadersOverTLS(t *testing.T) {
	ca := testcluster.NewCA(t)
	cert := ca.Issue("server", "127.0.0.1")
	headers := make(chan metadata.MD, 1)
	server := startScripted(t, func(ctx context.Context, s *scripted, n int, call *cachev1.Call) (*cachev1.Reply, error) {
		md, _ := metadata.FromIncomingContext(ctx)
		headers <- md
		return echo(ctx, s, n, call)
	}, grpc.Creds(credentials.NewServerTLSFromCert(&cert.TLS)))
	c := connect(t, server.addr, client.WithTLS(ca.ClientConfig()), client.WithToken("secret\r\n"))

	for ctx, traceparent := range map[context.Context][]string{
		patient(t):          nil,
		sampled(patient(t)): {"00-ab000000000000000000000000000000-cd00000000000000-01"},
	} {
		if err := get(ctx, c); err != nil {
			t.Fatal(err)
		}
		md := <-headers
		if !slices.Equal(md["authorization"], []string{"Bearer secret"}) || !slices.Equal(md["traceparent"], traceparent) {
			t.Errorf("got %v, want the token and traceparent %v", md, traceparent)
		}
	}
}

func TestTokenThatCannotBeAHeaderIsRefusedUnshown(t *testing.T) {
	if _, err := client.New("127.0.0.1:1", client.WithToken("sec\nret")); err == nil || strings.Contains(err.Error(), "sec") {
		t.Errorf("got %v", err)
	}
}
