package routing

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// This file holds what the tests of the executor's parts share.

func words(text string) (list [][]byte) {
	for word := range strings.FieldsSeq(text) {
		list = append(list, []byte(word))
	}
	return list
}

// newCall returns a call of commands, as callSet.add leaves it.
func newCall(commands ...Command) *Call {
	call := &Call{Commands: commands, Deadline: time.Now().Add(time.Hour), Account: budget.Account{Limit: 1 << 30}}
	new(callSet).add(call)
	return call
}

func pointers(call *Call) (list []*Command) {
	for i := range call.Commands {
		list = append(list, &call.Commands[i])
	}
	return list
}

// withCalmCluster runs test in fake time, with a connected model cluster of four
// primaries and no faults.
func withCalmCluster(t *testing.T, test func(*testing.T, *cluster.Cluster)) {
	synctest.Test(t, func(t *testing.T) {
		m := newModel(0)
		m.calm = true
		c := discovery.Open(discovery.Config{
			Seeds: []topology.Addr{{Host: "node", Port: 1}}, RefreshInterval: time.Minute,
			Config: cluster.Config{
				Dialer:      &cluster.Dialer{Timeout: time.Second, Network: m},
				Connections: 1, MaxQueueBytes: 1 << 20, MaxCallsPerUnhealthyNode: 20,
				Log: slog.New(slog.DiscardHandler),
			},
		})
		defer m.tasks.Wait()
		defer c.Close()
		<-c.Ready()
		synctest.Wait()
		test(t, c)
	})
}
