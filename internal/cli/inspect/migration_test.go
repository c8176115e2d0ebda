package inspect_test

import (
	"encoding/json"
	"testing"

	"github.com/slotgate/slotgate/internal/admin/status"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// On Valkey, replicas repeat the marks of their primaries.
func TestAMigrationIsReportedOnce(t *testing.T) {
	t.Parallel()
	c := startHealthy(t, testcluster.Options{Primaries: 2, Replicas: 1})
	from, to := c.Primaries()[0], c.Primaries()[1]
	c.BeginMigration(7, to)
	from.Do("WAIT", "1", "0")
	d := runDoctor(t, c.Flags())
	d.want(t, "warning", "migrating", from.Addr, "slot 7 from "+from.Addr+" to "+to.Addr)
	if len(d.Findings) != 1 {
		t.Errorf("got %+v", d.Findings)
	}
}

func TestAnAtomicMigrationIsShownUntilItEnds(t *testing.T) {
	testcluster.NeedAtomicMigration(t)
	t.Parallel()
	c := startHealthy(t, testcluster.Options{Primaries: 2})
	from, to := c.Primaries()[0], c.Primaries()[1]
	s := servertest.Start(t, servertest.Options{Args: c.Flags()})
	awaitPage := func(count int) (report status.Report) {
		testcluster.Eventually(t, "the status page", func() bool {
			_, body := s.Admin("/status.json")
			return json.Unmarshal([]byte(body), &report) == nil && len(report.Migrations) == count
		})
		return report
	}

	migration := c.BeginAtomicMigration(to, 5, 9)
	d := runDoctor(t, c.Flags())
	d.want(t, "warning", "migrating", from.Addr, "atomic migration of 5 slots (5-9) from "+from.Addr+" to "+to.Addr)
	d.want(t, "warning", "no-replica", from.Addr) // Redis counts the target as a replica.
	wantText(t, run(t, "", "topology", c.Flags()...).Stdout, from.Addr+"  "+to.Addr+"  5-9 (atomic)\n")
	if got, want := awaitPage(5).Migrations[0], (status.Migration{Slot: 5, From: from.Addr, To: to.Addr, Atomic: true}); got != want {
		t.Errorf("the page has %+v, want %+v", got, want)
	}

	migration.Finish()
	runDoctor(t, c.Flags()).wantOnly(t, "no-replica")
	awaitPage(0)
}
