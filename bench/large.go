package main

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/slotgate/slotgate/bench/report"
)

const (
	linkBytesPerSecond = 500e6 / 8
	// linkBurst lets the link make up for timers that fire late.
	linkBurst = 128 << 10
	// linkChunk is how much one connection sends before the next gets its turn.
	linkChunk = 16 << 10

	largeReadInterval = time.Second / 20
)

// besideLargeReads measures small Gets while another caller of the same endpoint
// reads an 8 MiB value from the same node.
type besideLargeReads struct{ callers int }

func (b besideLargeReads) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	c, err := loop{b.callers, gets(oneSlot, strong)}.start(ctx, bed, e)
	if err != nil {
		return nil, err
	}
	readLarge := gets(huge, strong)(e)
	measure := func(ctx context.Context) (report.Sample, error) {
		largeReads, start := 0, time.Now()
		readerErr := make(chan error, 1)
		go func() {
			var err error
			for tick := time.Tick(largeReadInterval); err == nil && time.Since(start) < c.duration; <-tick {
				_, err = readLarge()
				largeReads++
			}
			readerErr <- err
		}()
		t, err := c.run(ctx, c.duration)
		if err != nil {
			return nil, err
		}
		if err := <-readerErr; err != nil {
			return nil, err
		}
		sample := c.sample(t)
		sample[report.Slowest] = milliseconds(slices.Max(slices.Concat(c.latencies...)))
		sample[report.LargeReads] = float64(largeReads) / time.Since(start).Seconds()
		return sample, nil
	}
	_, err = measure(ctx)
	return measure, err
}

// behindSlowLink makes services use a cluster of one node, whose replies pass
// through a link of 500 Mbit/s.
func behindSlowLink(services ...service) []service {
	for i, s := range services {
		services[i].start = func(ctx context.Context, bed *testbed) (*endpoint, error) {
			if !bed.slowLink {
				if err := bed.useSlowLink(ctx); err != nil {
					return nil, err
				}
			}
			return s.start(ctx, bed)
		}
	}
	return services
}

func (bed *testbed) useSlowLink(ctx context.Context) error {
	cluster, err := bed.startCluster(ctx, 1, 0, oneSlot, huge)
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	bed.onClose(listener.Close)
	node := cluster.Nodes()[0]
	go serveLink(listener, node.Addr)

	// The node announces the link's address, so every client uses it with no setting.
	host, port, err := net.SplitHostPort(listener.Addr().String())
	_, hostErr := node.Do(ctx, "CONFIG", "SET", "cluster-announce-ip", host)
	_, portErr := node.Do(ctx, "CONFIG", "SET", "cluster-announce-port", port)
	bed.seeds, bed.slowLink = []string{listener.Addr().String()}, true
	return errors.Join(err, hostErr, portErr)
}

// serveLink forwards connections to target until listener is closed. They share
// the link's bandwidth equally.
func serveLink(listener net.Listener, target string) {
	link := rate.NewLimiter(linkBytesPerSecond, linkBurst)
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		node, err := net.Dial("tcp", target)
		if err != nil {
			client.Close()
			continue
		}
		// A failed copy closes both connections, which the client reports.
		go func() {
			defer node.Close()
			_, _ = io.Copy(node, client)
		}()
		go func() {
			defer client.Close()
			_, _ = io.Copy(client, throttled{node, link})
		}()
	}
}

type throttled struct {
	source io.Reader
	link   *rate.Limiter
}

func (t throttled) Read(p []byte) (int, error) {
	n, err := t.source.Read(p[:min(len(p), linkChunk)])
	time.Sleep(t.link.ReserveN(time.Now(), n).Delay())
	return n, err
}
