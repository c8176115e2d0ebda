package inspect_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/diagnose"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// documentedRules returns the command rules of the least ACL, which another
// test compares with what the server really sends: those of its first line, and
// those that its second line adds.
func documentedRules(t *testing.T) (least, added string) {
	page, err := os.ReadFile("../../../docs/security.md")
	if err != nil {
		t.Fatal(err)
	}
	match := regexp.MustCompile(`(?m)^ACL SETUSER .* ~\* (.*)$(?s:.*)^ACL SETUSER \w+ (\+.*)$`).FindSubmatch(page)
	if match == nil {
		t.Fatal("docs/security.md lacks an ACL SETUSER line")
	}
	return string(match[1]), string(match[2])
}

func TestDoctorOnRights(t *testing.T) {
	t.Parallel()
	least, added := documentedRules(t)
	const forDoctor = " +cluster|nodes +config|get +slowlog|get"
	c := startHealthy(t, testcluster.Options{Primaries: 1, Password: "root"})
	node := c.Nodes()[0]
	password := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(password, []byte("secret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	as := func(rules string, more ...string) []string {
		node.Do(strings.Fields("ACL SETUSER app reset on >secret " + rules)...)
		return c.Flags(append(more, "--cluster-user", "app", "--cluster-password-file", password)...)
	}

	t.Run("refused credentials", func(t *testing.T) {
		runDoctor(t, c.Flags()).want(t, "problem", "refused", node.Addr, "NOAUTH")
		runDoctor(t, as("~* +@all off")).want(t, "problem", "refused", node.Addr, "WRONGPASS")
	})
	t.Run("the least ACL causes no problem, but prevents some features and checks", func(t *testing.T) {
		d := runDoctor(t, as("~* "+least))
		for rule := range strings.FieldsSeq(forDoctor) {
			d.want(t, "unchecked", "not-allowed", node.Addr, rule)
		}
		d.wantOnly(t, "no-replica", "not-allowed", "missing-rights")
		d.want(t, "warning", "missing-rights", node.Addr, "for Execute", "+command|info +multi +exec")
		wantText(t, run(t, "", "doctor", as("~* "+least)...).Stdout, "3 checks that could not be made")
		wantText(t, run(t, "", "topology", as("~* "+least)...).Stderr, "incomplete", "CLUSTER NODES")
		var forMigrations string
		if engine := testcluster.CurrentEngine(t); engine.HasAtomicMigration() {
			forMigrations = map[bool]string{true: " +cluster|getslotmigrations", false: " +cluster|migration"}[engine.Valkey]
			runDoctor(t, as("~* "+least+forDoctor)).want(t, "unchecked", "not-allowed", node.Addr, "atomic migrations", forMigrations)
		}
		runDoctor(t, as("~* "+least+" "+added+forDoctor+forMigrations)).wantOnly(t, "no-replica")
	})
	t.Run("each missing right of the least ACL is reported", func(t *testing.T) {
		if rules := strings.Fields(least + " " + added); len(rules) != len(diagnose.ServerRights) {
			t.Errorf("the page has %d rights, and the doctor %d", len(rules), len(diagnose.ServerRights))
		}
		optional := map[string]bool{"+cluster|info": true, "+info": true, "+readonly": true, "+client|tracking": true}
		const forAsking = "+cluster|slots +eval_ro"
		bare := runDoctor(t, as("~* "+forAsking))
		bare.want(t, "warning", "missing-rights", node.Addr, "run info,", "Scan and DeletePrefix")
		for rule := range strings.FieldsSeq(least + " " + added) {
			d, severity := bare, "problem"
			if optional[rule] || slices.Contains(strings.Fields(added), rule) {
				severity = "warning"
			} else if slices.Contains(strings.Fields(forAsking), rule) {
				d = runDoctor(t, as("~* "+least+" -"+rule[1:]))
			}
			d.want(t, severity, "missing-rights", node.Addr, " "+rule+" ")
		}
	})
	t.Run("key patterns", func(t *testing.T) {
		d := runDoctor(t, as("~app:* +@all"))
		d.want(t, "unchecked", "not-allowed", node.Addr, "--sample-key")
		d.wantOnly(t, "no-replica", "not-allowed")
		runDoctor(t, as("~app:* +@all", "--sample-key", "app:1")).wantOnly(t, "no-replica")
		runDoctor(t, as("%R~* +@all")).want(t, "problem", "missing-rights", node.Addr, "key patterns")
	})
	if changes := node.InfoInt("rdb_changes_since_last_save"); changes != 0 {
		t.Errorf("the doctor made %d changes", changes)
	}
}
