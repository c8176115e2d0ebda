package admission

import (
	"slices"
	"time"
)

const (
	// handshakeTimeout is how long a client may take for the handshakes of TLS and HTTP/2.
	handshakeTimeout = 10 * time.Second
	// lastHandshakes is how long it may still take once the server stops.
	lastHandshakes = 250 * time.Millisecond
)

// SetDeadline notes the end of the handshakes, after which gRPC clears their deadline.
func (c *conn) SetDeadline(deadline time.Time) error {
	c.mu.Lock()
	c.established = c.established || deadline.IsZero()
	c.mu.Unlock()
	return c.Socket.SetDeadline(deadline)
}

func (c *conn) isSettled() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.established || c.closed
}

// EndHandshakes waits a moment for the handshakes under way, and closes the connections that
// have not finished theirs. No RPC has begun on those. The listener must be closed.
func (c *Controller) EndHandshakes() {
	for began := time.Now(); ; {
		time.Sleep(5 * time.Millisecond) // First, since a connection may just be being accepted.
		unsettled := slices.DeleteFunc(c.openConns(), (*conn).isSettled)
		if len(unsettled) == 0 || time.Since(began) > lastHandshakes {
			for _, conn := range unsettled {
				_ = conn.Close()
			}
			return
		}
	}
}
