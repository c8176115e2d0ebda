package testcluster

import (
	"fmt"
	"strconv"
)

// An AtomicMigration moves a range of slots at once. The source serves them
// until the handover, pauses writes for it, and then answers MOVED.
type AtomicMigration struct {
	From, To    *Node
	First, Last int // both included

	cluster *Cluster
	valkey  bool
}

// MigrateAtomically moves the slots from first to last, which must have one
// owner, to the primary to, and settles. See NeedAtomicMigration.
func (c *Cluster) MigrateAtomically(to *Node, first, last int) {
	c.t.Helper()
	c.BeginAtomicMigration(to, first, last).Finish()
}

// BeginAtomicMigration is the first half of MigrateAtomically. The keys are
// copied, but the source holds back the handover until Finish.
func (c *Cluster) BeginAtomicMigration(to *Node, first, last int) *AtomicMigration {
	c.t.Helper()
	m := &AtomicMigration{From: c.slotOwner(first), To: to, First: first, Last: last, cluster: c, valkey: CurrentEngine(c.t).Valkey}
	if m.valkey {
		m.From.Do("DEBUG", "SLOTMIGRATION", "PREVENT-PAUSE", "1")
		m.From.Do("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", strconv.Itoa(first), strconv.Itoa(last), "NODE", to.ID)
	} else {
		m.From.Do("DEBUG", "ASM-FAILPOINT", "migrate-main-channel", "handoff-prep")
		m.To.Do("CLUSTER", "MIGRATION", "IMPORT", strconv.Itoa(first), strconv.Itoa(last))
	}
	m.await("both nodes to list the migration", func() bool { return m.listedBy(m.From) && m.listedBy(m.To) })
	return m
}

// Finish allows the handover, waits for it, and settles.
func (m *AtomicMigration) Finish() {
	c := m.cluster
	c.t.Helper()
	if m.valkey {
		m.From.Do("DEBUG", "SLOTMIGRATION", "PREVENT-PAUSE", "0")
	} else {
		m.From.Do("DEBUG", "ASM-FAILPOINT", "", "")
	}
	m.await("the handover", func() bool {
		return c.slotOwner(m.First) == m.To && !m.listedBy(m.From) && !m.listedBy(m.To)
	})
	c.Settle()
}

func (m *AtomicMigration) await(what string, cond func() bool) {
	m.cluster.t.Helper()
	Eventually(m.cluster.t, fmt.Sprintf("%s of slots %d-%d from %s to %s", what, m.First, m.Last, m.From, m.To), cond)
}

// listedBy reports whether node lists an atomic migration that has not ended.
func (m *AtomicMigration) listedBy(node *Node) bool {
	command := []string{"CLUSTER", "MIGRATION", "STATUS", "ALL"}
	if m.valkey {
		command = []string{"CLUSTER", "GETSLOTMIGRATIONS"}
	}
	for _, task := range node.Do(command...).Elems {
		switch task.Field("state").Text() {
		case "success", "completed", "failed", "canceled", "cancelled":
		default:
			return true
		}
	}
	return false
}
