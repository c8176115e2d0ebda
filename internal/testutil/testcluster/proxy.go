package testcluster

import (
	"bytes"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// A Proxy forwards TCP connections to one address, and breaks them on demand.
// Unlike toxiproxy, it can break the open connections while new ones work, and
// it reports when a reply was dropped. Its methods may be called
// from any goroutine.
type Proxy struct {
	Addr string

	target      atomic.Pointer[string]
	listener    net.Listener
	accepting   sync.WaitGroup
	workers     sync.WaitGroup
	delay       atomic.Int64 // a time.Duration
	rate        atomic.Int64 // bytes a second, or 0
	requestRate atomic.Int64 // the same
	holding     atomic.Bool
	silencing   atomic.Bool // new connections
	rewrites    atomic.Pointer[strings.Replacer]
	accepted    atomic.Int64
	swallowed   atomic.Int64

	mu    sync.Mutex // guards links
	links map[*link]struct{}
}

// A link is one forwarded connection.
type link struct {
	client, node net.Conn
	dropRequests atomic.Bool
	dropReplies  atomic.Bool
}

// StartProxy starts a proxy for target that lives as long as its test.
func StartProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	p, err := ListenProxy(target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// ListenProxy starts a proxy for target on a free port of 127.0.0.1.
func ListenProxy(target string) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{Addr: listener.Addr().String(), listener: listener, links: map[*link]struct{}{}}
	p.Retarget(target)
	p.accepting.Go(p.accept)
	return p, nil
}

// Close stops the proxy and closes its connections.
func (p *Proxy) Close() {
	p.listener.Close()
	p.accepting.Wait()
	p.Hold(false)
	p.Cut()
	p.workers.Wait()
}

// Retarget sends new connections to another address, as when an IP address is
// given to another machine. Open connections stay as they are.
func (p *Proxy) Retarget(target string) { p.target.Store(&target) }

// Delay makes replies from now on arrive late by d. Zero ends that.
func (p *Proxy) Delay(d time.Duration) { p.delay.Store(int64(d)) }

// Throttle limits the replies of each connection to that many bytes a second.
// Zero ends that.
func (p *Proxy) Throttle(bytesPerSecond int64) { p.rate.Store(bytesPerSecond) }

// ThrottleRequests is Throttle for the other direction.
func (p *Proxy) ThrottleRequests(bytesPerSecond int64) { p.requestRate.Store(bytesPerSecond) }

// Hold keeps all replies back until it is called with false. What the node runs
// meanwhile was sent without waiting for a round trip.
func (p *Proxy) Hold(holding bool) { p.holding.Store(holding) }

// SilenceNew makes the connections from now on carry nothing. Open ones work.
func (p *Proxy) SilenceNew() { p.silencing.Store(true) }

// Rewrite replaces text in the replies from now on, given as pairs of old and new.
// It misses a text that arrives in two parts. With no pairs, it ends that.
func (p *Proxy) Rewrite(pairs ...string) {
	if len(pairs) == 0 {
		p.rewrites.Store(nil)
	} else {
		p.rewrites.Store(strings.NewReplacer(pairs...))
	}
}

// Swallow makes the open connections lose their replies, while commands still
// reach the node. New connections work. To lose the reply of a write: Swallow,
// send it, wait until the node shows its effect, Cut.
func (p *Proxy) Swallow() {
	p.each(func(l *link) { l.dropReplies.Store(true) })
}

// Silence makes the open connections carry nothing either way, as when a
// firewall forgets them. New connections work.
func (p *Proxy) Silence() {
	p.each(func(l *link) {
		l.dropRequests.Store(true)
		l.dropReplies.Store(true)
	})
}

// Cut closes the open connections. New connections work.
func (p *Proxy) Cut() { p.each((*link).close) }

// Accepted returns how many connections the proxy has ever accepted.
func (p *Proxy) Accepted() int { return int(p.accepted.Load()) }

// Swallowed returns how many bytes of replies the proxy has ever dropped.
func (p *Proxy) Swallowed() int { return int(p.swallowed.Load()) }

// Open returns how many connections are open.
func (p *Proxy) Open() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.links)
}

func (p *Proxy) each(do func(*link)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		do(l)
	}
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.accepted.Add(1)
		node, err := net.DialTimeout("tcp", *p.target.Load(), time.Second)
		if err != nil {
			client.Close()
			continue
		}
		l := &link{client: client, node: node}
		l.dropRequests.Store(p.silencing.Load())
		p.mu.Lock()
		p.links[l] = struct{}{}
		p.mu.Unlock()
		p.workers.Go(func() { p.forward(l) })
	}
}

// forward carries both directions until either side closes.
func (p *Proxy) forward(l *link) {
	// Each chunk has its own time of arrival, so that delays do not add up.
	type chunk struct {
		data []byte
		due  time.Time
	}
	replies := make(chan chunk, 256)
	p.workers.Go(func() {
		defer close(replies)
		drain(l.node, func(data []byte) {
			if rewrites := p.rewrites.Load(); rewrites != nil {
				data = []byte(rewrites.Replace(string(data)))
			}
			replies <- chunk{bytes.Clone(data), time.Now().Add(time.Duration(p.delay.Load()))}
		})
	})
	p.workers.Go(func() {
		defer l.close()
		for reply := range replies {
			time.Sleep(time.Until(reply.due))
			transfer(reply.data, p.rate.Load())
			for p.holding.Load() {
				time.Sleep(time.Millisecond)
			}
			if l.dropReplies.Load() {
				p.swallowed.Add(int64(len(reply.data)))
			} else {
				_, _ = l.client.Write(reply.data) // the reader of this side sees any failure
			}
		}
	})
	drain(l.client, func(data []byte) {
		transfer(data, p.requestRate.Load())
		if !l.dropRequests.Load() {
			_, _ = l.node.Write(data) // as above
		}
	})
	l.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, l)
}

// transfer waits for as long as data takes at a rate, which is 0 for no limit.
func transfer(data []byte, bytesPerSecond int64) {
	if bytesPerSecond > 0 {
		time.Sleep(time.Duration(len(data)) * time.Second / time.Duration(bytesPerSecond))
	}
}

func (l *link) close() {
	l.client.Close()
	l.node.Close()
}

// drain passes what it reads from conn to use, until conn fails.
func drain(conn net.Conn, use func([]byte)) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		use(buffer[:n])
	}
}
