// Package usage estimates how much of a cluster each caller's keys take, from a sample.
// It changes nothing on the nodes, and its commands do not count as uses of a key.
package usage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// maxStep is the most keys that one round trip looks at, so that no caller waits long behind it.
const maxStep = 50

// A Sampler looks at keys of one primary.
type Sampler struct {
	Dialer *cluster.Dialer
	// Keys is how many keys to look at, and PerSecond how many in a second.
	Keys, PerSecond int
	// Progress is told of each step: how many keys it has looked at.
	Progress func(keys int)
}

// A Key is one key of a sample.
type Key struct {
	Name    string
	Bytes   int64
	Expires bool
}

// A Sample is some or all of the keys of one primary.
type Sample struct {
	// Keys has a key twice if it was drawn twice.
	Keys []Key
	// Total is how many keys the primary has. Complete says that Keys holds each of them once.
	Total    int64
	Complete bool
}

// Take lists all keys of a small node, and draws random keys of a large one. The first part of
// a SCAN would be no fair sample, since newer nodes list one slot after another.
func (s Sampler) Take(ctx context.Context, primary topology.Addr) (Sample, error) {
	conn, err := s.Dialer.Dial(ctx, primary)
	if err != nil {
		return Sample{}, err
	}
	defer conn.Close()
	step := min(maxStep, s.PerSecond)
	node := &node{conn: conn, timeout: s.Dialer.Timeout, pace: rate.NewLimiter(rate.Limit(s.PerSecond), step)}
	size, err := node.do(ctx, []string{"DBSIZE"})
	if err != nil {
		return Sample{}, err
	}
	sample := Sample{Total: size[0].Int, Complete: size[0].Int <= int64(s.Keys)}
	next := node.randomKeys(s.Keys, step)
	if sample.Complete {
		next = node.allKeys(step)
	}
	for more := true; more; {
		var names []string
		if names, more, err = next(ctx); err != nil {
			return Sample{}, err
		}
		for part := range slices.Chunk(names, step) {
			keys, err := node.measure(ctx, part)
			if err != nil {
				return Sample{}, err
			}
			sample.Keys = append(sample.Keys, keys...)
			s.Progress(len(part))
		}
	}
	return sample, nil
}

type node struct {
	conn    *cluster.SyncConn
	timeout time.Duration
	pace    *rate.Limiter
}

// A keySource returns the next few names, and whether there are more.
type keySource func(context.Context) (names []string, more bool, err error)

func (n *node) allKeys(step int) keySource {
	cursor, seen := "0", map[string]bool{}
	return func(ctx context.Context) (names []string, more bool, err error) {
		replies, err := n.do(ctx, []string{"SCAN", cursor, "COUNT", strconv.Itoa(step)})
		if err != nil {
			return nil, false, err
		}
		if len(replies[0].Elems) != 2 {
			return nil, false, errors.New("SCAN did not answer with a cursor and keys")
		}
		for _, key := range replies[0].Elems[1].Elems {
			if name := key.Text(); !seen[name] {
				names, seen[name] = append(names, name), true
			}
		}
		cursor = replies[0].Elems[0].Text()
		return names, cursor != "0", nil
	}
}

func (n *node) randomKeys(left, step int) keySource {
	return func(ctx context.Context) (names []string, more bool, err error) {
		replies, err := n.do(ctx, slices.Repeat([][]string{{"RANDOMKEY"}}, min(left, step))...)
		for _, key := range replies {
			if key.Kind != resp.Null {
				names = append(names, key.Text())
			}
		}
		left -= len(replies)
		return names, left > 0, err
	}
}

// measure leaves out the keys that have expired or moved to another node since they were listed.
func (n *node) measure(ctx context.Context, names []string) (keys []Key, err error) {
	if err := n.pace.WaitN(ctx, len(names)); err != nil {
		return nil, err
	}
	var commands [][]string
	for _, name := range names {
		commands = append(commands, []string{"MEMORY", "USAGE", name}, []string{"PTTL", name})
	}
	replies, err := n.do(ctx, commands...)
	if err != nil {
		return nil, err
	}
	for i, name := range names {
		if size, ttl := replies[2*i], replies[2*i+1]; size.Kind == resp.Integer && ttl.Kind == resp.Integer && ttl.Int != -2 {
			keys = append(keys, Key{Name: name, Bytes: size.Int, Expires: ttl.Int >= 0})
		}
	}
	return keys, nil
}

// do returns the replies to commands. Of error replies, it returns only the redirects as replies.
func (n *node) do(ctx context.Context, commands ...[]string) ([]resp.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, n.timeout)
	defer cancel()
	replies, err := n.conn.DoAll(ctx, commands...)
	if err != nil {
		return nil, err
	}
	for i, reply := range replies {
		code, _, _ := strings.Cut(reply.Text(), " ")
		if reply.Kind == resp.Error && code != "MOVED" && code != "ASK" {
			return nil, fmt.Errorf("%s: %w (usage needs DBSIZE, SCAN, RANDOMKEY, MEMORY USAGE and PTTL)", commands[i][0], cluster.ErrorOf(reply))
		}
	}
	return replies, nil
}
