package service

import (
	"context"
	"net"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const stalledValueSize = 1 << 20

// forEachWayToSet runs test with a function that sets a large value.
func forEachWayToSet(t *testing.T, test func(*testing.T, func(context.Context, cachev1.CacheServiceClient))) {
	t.Parallel()
	t.Run("unary", func(t *testing.T) {
		test(t, func(ctx context.Context, c cachev1.CacheServiceClient) {
			_, _ = c.Set(ctx, setCall(stalledValueSize).Calls[0].GetSet())
		})
	})
	t.Run("Multiplex", func(t *testing.T) {
		test(t, func(ctx context.Context, c cachev1.CacheServiceClient) {
			multiplex(ctx, t, c, setCall(stalledValueSize))
		})
	})
}

func TestARequestIsReleasedOnceAStalledNodeHasReceivedIt(t *testing.T) {
	forEachWayToSet(t, func(t *testing.T, set func(context.Context, cachev1.CacheServiceClient)) {
		node := testcluster.Standalone(t, testcluster.Options{})
		s := newServiceFor(t, node)
		client := dial(t, s)
		store(t.Context(), t, client, "k", stalledValueSize)
		node.Do("CLIENT", "PAUSE", "600000", "WRITE")
		ctx, cancel := context.WithCancel(t.Context())
		go set(ctx, client)
		testcluster.Eventually(t, "the write to reach the node", func() bool { return node.InfoInt("blocked_clients") > 0 })
		cancel()
		awaitNothingHeld(t, s)
	})
}

func TestARequestStaysChargedWhileItIsWrittenToAStalledNode(t *testing.T) {
	forEachWayToSet(t, func(t *testing.T, set func(context.Context, cachev1.CacheServiceClient)) {
		network := &fullNetwork{blocked: make(chan struct{}), release: make(chan struct{})}
		s := newServiceOn(t, network, testcluster.Standalone(t, testcluster.Options{}))
		ctx, cancel := context.WithCancel(t.Context())
		go set(ctx, dial(t, s))
		<-network.blocked
		cancel()
		testcluster.Eventually(t, "the call to end", func() bool { return s.admission.RPCOverhead() == 0 })
		if heldBytes(s) < stalledValueSize {
			t.Errorf("only %d bytes are charged", heldBytes(s))
		}
		close(network.release)
		awaitNothingHeld(t, s)
	})
}

// A fullNetwork blocks the write of one large value, as a full socket does.
type fullNetwork struct {
	net.Resolver
	blocked, release chan struct{}
}

func (n *fullNetwork) DialContext(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return fullConn{conn, n}, nil
}

type fullConn struct {
	net.Conn
	network *fullNetwork
}

func (c fullConn) Write(data []byte) (int, error) {
	if len(data) >= stalledValueSize {
		close(c.network.blocked)
		<-c.network.release
	}
	return c.Conn.Write(data)
}
