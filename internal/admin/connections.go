package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// MaxConnections is how many connections the admin port keeps open.
const MaxConnections = 32

// connections closes the one that has gone longest without a new request, when there are too
// many. Refusing the new one instead would let idle clients fail the probes.
type connections struct {
	mu   sync.Mutex
	open []net.Conn // the most recently used is last
}

func (c *connections) note(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.Index(c.open, conn)
	if i >= 0 {
		c.open = slices.Delete(c.open, i, i+1)
	}
	if state == http.StateNew || i >= 0 && state != http.StateClosed {
		c.open = append(c.open, conn)
	}
	if len(c.open) > MaxConnections {
		_ = c.open[0].Close()
		c.open = slices.Delete(c.open, 0, 1)
	}
}
