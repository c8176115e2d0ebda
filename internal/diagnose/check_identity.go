package diagnose

import (
	"fmt"

	"github.com/slotgate/slotgate/internal/cluster"
)

const replicaRemedy = "Point the seed's name or Service at the primary. If sentinels manage the failover, give them as --seeds, with --sentinel-primary."

// stranger describes a node at whose address a process outside the cluster answers.
func stranger(node *Node) Finding {
	return Finding{
		Severity: Problem, Check: "stranger",
		Evidence: "A stranger answers at this address: " + cluster.DescribeStranger(node.Report),
		Remedy: "The server sends it nothing. Start the node again, at any address, or check --remap. " +
			fmt.Sprintf("If it is gone for good, run CLUSTER FORGET %s on the others.", node.ID),
	}
}

// otherClusters finds the seeds that lead outside the cluster.
func otherClusters(s *Survey) (findings []Finding) {
	for _, seed := range s.Seeds {
		if seed.Stranger {
			findings = append(findings, Finding{
				Severity: Warning, Check: "other-cluster",
				Evidence: fmt.Sprintf("This seed leads to a stranger: %s. Servers use the cluster of %s.", cluster.DescribeStranger(seed.Report), s.From),
				Remedy:   "Make --seeds name the nodes of one cluster only.",
			}.on(seed.Addr))
		}
	}
	return findings
}

// demotedPrimary finds a primary that is a replica, outside cluster mode.
func demotedPrimary(s *Survey) []Finding {
	if primary := s.At(s.From); !s.Standalone || !primary.Reached() || !primary.Replica {
		return nil
	}
	return []Finding{Finding{
		Severity: Problem, Check: "not-primary",
		Evidence: "It is given as the primary, but is a replica.", Remedy: "During a failover this passes in seconds. " + replicaRemedy,
	}.on(s.From)}
}

// minSentinels is the least number that can still fail over after losing one.
const minSentinels = 3

func sentinels(s *Survey) (findings []Finding) {
	for _, view := range s.Sentinels {
		f := Finding{Severity: Warning, Check: "sentinel"}
		switch {
		case view.Err != nil:
			f.Evidence, f.Remedy = view.Err.Error(), "Start this sentinel, or correct it in --seeds."
			if cluster.IsRefused(view.Err) {
				f.Remedy = failure(view.Err).Remedy
			}
		case view.Report.From != s.From:
			f.Evidence = fmt.Sprintf("It names %s as the primary, and not %s.", view.Report.From, s.From)
			f.Remedy = "During a failover this passes in seconds. If it lasts, check that the sentinels reach each other and monitor the same nodes."
		case view.Sentinels < minSentinels:
			f.Evidence = fmt.Sprintf("It knows %d of the %d sentinels that a failover needs after one of them is lost.", view.Sentinels, minSentinels)
			f.Remedy = "Run at least three sentinels, on different hosts."
		default:
			continue
		}
		findings = append(findings, f.on(view.Addr))
	}
	return findings
}
