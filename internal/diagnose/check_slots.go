package diagnose

import (
	"fmt"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

func uncoveredSlots(s *Survey) []Finding {
	uncovered := s.Slots(-1)
	if uncovered == nil {
		return nil
	}
	return []Finding{Finding{
		Severity: Problem, Check: "uncovered-slots",
		Evidence: fmt.Sprintf("It knows no primary for %s.", slotList(uncovered)),
		Remedy:   "Run redis-cli --cluster fix, or CLUSTER ADDSLOTS on the primary that should have them.",
	}.on(s.From)}
}

func disagreement(s *Survey) (findings []Finding) {
	for _, node := range reached(s) {
		if node.Report == nil || s.Standalone {
			continue
		}
		if slots := differences(s.Report, node.Report); slots != nil {
			slot := slots[0].First
			findings = append(findings, Finding{
				Severity: Problem, Check: "disagreement",
				Evidence: fmt.Sprintf("It differs from %s on %s: it gives slot %d to %s, and not to %s.",
					s.From, slotList(slots), slot, owner(node.Report, slot), owner(s.Report, slot)),
				Remedy: "After a failover or a migration this passes in seconds. If it lasts, check the cluster bus ports, and run redis-cli --cluster fix.",
			}.on(node.Addr))
		}
	}
	return findings
}

func owner(view *topology.Report, slot topology.Slot) string {
	if view.Owner(slot) < 0 {
		return "nobody"
	}
	return view.Primary(slot).String()
}

func clusterDown(v *Visit) []Finding {
	if v.Info["cluster_state"] != "fail" {
		return nil
	}
	return []Finding{{
		Severity: Problem, Check: "cluster-down",
		Evidence: "cluster_state is fail, so commands get CLUSTERDOWN.",
		Remedy:   "Give every slot a live primary, and let each node reach most of the primaries.",
	}}
}

func migrations(s *Survey) (findings []Finding) {
	for _, m := range s.Migrations() {
		f := Finding{
			Severity: Warning, Check: "migrating", Nodes: []string{m.From, m.To},
			Evidence: fmt.Sprintf("The move of %s from %s to %s has not finished.", slotList(m.Slots), m.From, m.To),
			Remedy:   "If no resharding is running, finish the move with redis-cli --cluster fix.",
		}
		if m.Atomic {
			f.Evidence = strings.Replace(f.Evidence, "move", "atomic migration", 1)
			f.Remedy = "It finishes by itself, with a short pause of writes. If it is stuck, cancel it with CLUSTER MIGRATION CANCEL (Redis) or CLUSTER CANCELSLOTMIGRATIONS (Valkey)."
		}
		findings = append(findings, f)
	}
	return findings
}

func fullCoverage(s *Survey) (findings []Finding) {
	for _, node := range reached(s) {
		if len(s.Shards) > 1 && node.Config["cluster-require-full-coverage"] == "yes" {
			findings = append(findings, Finding{
				Severity: Warning, Check: "full-coverage",
				Evidence: "cluster-require-full-coverage is yes, so one failed shard stops the healthy ones too.",
				Remedy:   "Set cluster-require-full-coverage to no on every node.",
			}.on(node.Addr))
		}
	}
	return findings
}
