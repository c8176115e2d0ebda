package localcluster

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/resp"
)

// A node that starts as a primary refuses to serve for two seconds, and no
// setting changes that. One that starts as a replica serves at once, and goes
// on serving when it is made a primary. So the nodes of a new cluster start as
// replicas of a placeholder, which owns every slot. Its port is 0, on which
// nothing can listen.
const placeholderConfig = `%[1]s :0@0 myself,slave %[2]s 0 0 0 connected
%[2]s 127.0.0.1:0@0 master - 0 0 0 disconnected 0-16383
vars currentEpoch 0 lastVoteEpoch 0
`

// formingSettings hold while a cluster forms. Where CONFIG is refused, that takes longer.
var formingSettings = map[string]string{
	// Until the nodes have met, each has only its own slots, and must not stop serving for that.
	"cluster-require-full-coverage": "no",
	// Valkey waits for a tenth of this before it dials a dropped link again.
	"cluster-node-timeout": "2000",
}

func writePlaceholderConfig(dir string) error {
	return os.WriteFile(filepath.Join(dir, "nodes.conf"), fmt.Appendf(nil, placeholderConfig, randomID(), randomID()), 0o600)
}

func randomID() string {
	var id [20]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

// form gives the first nodes equal ranges of slots, and assigns the others to
// them as replicas.
func (c *Cluster) form(ctx context.Context, primaries int) error {
	nodes := c.Nodes()
	replaced := map[*Node][]string{}
	for i, node := range nodes {
		replaced[node] = node.replaceSettings(ctx, formingSettings)
		if err := node.leavePlaceholder(ctx, i, primaries); err != nil {
			return err
		}
	}
	if err := introduce(ctx, nodes, nodes[:primaries]); err != nil {
		return err
	}
	for i, replica := range nodes[primaries:] {
		if err := replica.follow(ctx, nodes[i%primaries]); err != nil {
			return err
		}
	}
	if err := c.announce(ctx, nodes[primaries:]...); err != nil {
		return err
	}
	if err := awaitLinks(ctx, nodes); err != nil { // Meeting a known node briefly drops the link to it.
		return err
	}
	for node, settings := range replaced {
		if settings == nil {
			continue
		}
		if err := node.run(ctx, append([]string{"CONFIG", "SET"}, settings...)...); err != nil {
			return err
		}
	}
	return nil
}

// replaceSettings applies settings, and returns the names and earlier values of
// those that the node accepted.
func (n *Node) replaceSettings(ctx context.Context, settings map[string]string) (earlier []string) {
	for name, value := range settings {
		current, err := n.Do(ctx, "CONFIG", "GET", name)
		if err == nil && len(current.Elems) == 2 && n.run(ctx, "CONFIG", "SET", name, value) == nil {
			earlier = append(earlier, name, current.Elems[1].Text())
		}
	}
	return earlier
}

// leavePlaceholder makes the index'th node a primary, with its share of the
// slots if it is to stay one. It uses a transaction because a primary that is
// seen with no slots stops serving.
func (n *Node) leavePlaceholder(ctx context.Context, index, primaries int) error {
	commands := [][]string{
		{"MULTI"},
		{"CLUSTER", "RESET"},
		// With distinct epochs, the nodes have no collisions to resolve.
		{"CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(index + 1)},
	}
	if index < primaries {
		first, last := index*SlotCount/primaries, (index+1)*SlotCount/primaries-1
		commands = append(commands, []string{"CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(first), strconv.Itoa(last)})
	}
	for _, command := range commands {
		if err := n.run(ctx, command...); err != nil {
			return err
		}
	}
	replies, err := n.Do(ctx, "EXEC")
	for _, reply := range replies.Elems {
		if reply.Kind == resp.Error {
			return fmt.Errorf("make node %s a primary: %s", n, reply.Text())
		}
	}
	return err
}

// introduce makes the nodes know each other, and the slots of the primaries.
func introduce(ctx context.Context, nodes, primaries []*Node) error {
	for i, node := range nodes {
		if err := node.meet(ctx, nodes[:i]); err != nil {
			return err
		}
	}
	if err := awaitLinks(ctx, nodes); err != nil {
		return err
	}
	// A node ignores the slots in a message from a node that it does not know
	// yet. Meeting again spreads them now, where gossip takes seconds.
	for _, primary := range primaries {
		if err := primary.meet(ctx, nodes); err != nil {
			return err
		}
	}
	return nil
}

// awaitLinks waits until each of the nodes is connected to all the others.
func awaitLinks(ctx context.Context, nodes []*Node) error {
	return poll(ctx, func() error {
		for _, node := range nodes {
			known, err := node.Do(ctx, "CLUSTER", "NODES")
			if err != nil {
				return err
			}
			if text := known.Text(); strings.Count(text, " connected") != len(nodes) || strings.Contains(text, "handshake") {
				return fmt.Errorf("node %s is not connected to all others:\n%s", node, text)
			}
		}
		return nil
	})
}

// announce waits until every node lists the given new replicas.
func (c *Cluster) announce(ctx context.Context, replicas ...*Node) error {
	for _, replica := range replicas {
		if err := poll(ctx, func() error { return replica.checkReplicating(ctx) }); err != nil {
			return err
		}
		// A replica is listed once its offset is known. Meeting again spreads
		// that now, where gossip takes up to half the node timeout.
		if err := replica.meet(ctx, c.running()); err != nil {
			return err
		}
	}
	return c.Settle(ctx)
}
