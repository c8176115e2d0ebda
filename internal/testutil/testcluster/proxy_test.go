package testcluster_test

import (
	"bufio"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A client increments one counter through a proxy.
type client struct {
	t       *testing.T
	conn    net.Conn
	replies *bufio.Reader
}

// connect returns a client whose first increment has been answered with want.
func connect(t *testing.T, proxy *testcluster.Proxy, want int) client {
	t.Helper()
	conn, err := net.Dial("tcp", proxy.Addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	c := client{t, conn, bufio.NewReader(conn)}
	c.increment()
	if got := c.reply(); got != fmt.Sprintf(":%d\r\n", want) {
		t.Fatalf("got the reply %q, want %d", got, want)
	}
	return c
}

func (c client) increment() {
	c.t.Helper()
	if _, err := fmt.Fprint(c.conn, "INCR counter\r\n"); err != nil {
		c.t.Fatal(err)
	}
}

// reply returns "" once the connection is cut.
func (c client) reply() string {
	line, _ := c.replies.ReadString('\n')
	return line
}

func TestProxyLosesTheReplyOfAWriteThatRan(t *testing.T) {
	proxy := testcluster.Standalone(t, testcluster.Options{Proxied: true}).Proxy
	c := connect(t, proxy, 1)
	proxy.Swallow()
	c.increment()
	testcluster.Eventually(t, "the reply to be swallowed", func() bool { return proxy.Swallowed() > 0 })
	proxy.Cut()
	if got := c.reply(); got != "" {
		t.Errorf("the reply %q arrived", got)
	}
	connect(t, proxy, 3)
}

func TestProxySilencesOnlyOpenConnections(t *testing.T) {
	proxy := testcluster.Standalone(t, testcluster.Options{Proxied: true}).Proxy
	silenced := connect(t, proxy, 1)
	proxy.Silence()
	silenced.increment()
	connect(t, proxy, 2)
	if accepted, open := proxy.Accepted(), proxy.Open(); accepted != 2 || open != 2 {
		t.Errorf("%d connections accepted and %d open, want 2 of each", accepted, open)
	}
}

func TestProxyDelaysReplies(t *testing.T) {
	const delay = 50 * time.Millisecond
	proxy := testcluster.Standalone(t, testcluster.Options{Proxied: true}).Proxy
	proxy.Delay(delay)
	began := time.Now()
	connect(t, proxy, 1)
	if took := time.Since(began); took < delay {
		t.Errorf("the reply came after %v, want at least %v", took, delay)
	}
}
