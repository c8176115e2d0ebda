package diagnose

import (
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
)

// replyOf returns the error reply in err, or "" if no node gave one.
func replyOf(err error) cluster.ReplyError {
	reply, _ := errors.AsType[cluster.ReplyError](err)
	return reply
}

// failure explains an error on its own, without what other nodes know.
func failure(err error) Finding {
	f := Finding{Severity: Problem, Check: "unreachable", Evidence: err.Error()}
	reply := replyOf(err)
	_, silent := errors.AsType[cluster.SilenceError](err)
	untrusted, _ := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case silent:
		f.Check, f.Evidence = "stalled", "It takes connections, but gave "+err.Error()
		f.Remedy = "Look at its host for a stalled disk, swapping, a stopped process or a long command. If it stays so, run CLUSTER FAILOVER FORCE on a replica."
		if errors.Is(err, cluster.ErrHandshake) {
			f.Remedy = "If it does not speak TLS, leave out rediss:// and the --cluster-tls flags. If it does, look at its host for a stall."
		}
	case reply.Code() == "BUSY":
		f.Check, f.Remedy = "stalled", "End the script with SCRIPT KILL or, if it has written, with SHUTDOWN NOSAVE."
	case reply.Code() == "LOADING":
		f.Check, f.Remedy = "stalled", "Wait until it has loaded its data; INFO persistence shows the progress."
	case errors.Is(err, cluster.ErrReplica):
		f.Check, f.Remedy = "not-primary", replicaRemedy
	case errors.Is(err, cluster.ErrSentinel), errors.Is(err, cluster.ErrNotSentinel), errors.Is(err, discovery.ErrUnknownPrimary):
		f.Check, f.Remedy = "sentinel", "Give either sentinels as --seeds, with their name for the primary in --sentinel-primary, or data nodes without that flag."
	case errors.Is(err, cluster.ErrSentinelLogin):
		f.Check, f.Remedy = "refused", "Check --sentinel-user and its password. Sentinels have their own users."
	case reply.Code() == "NOPERM" && strings.Contains(string(reply), "sentinel"):
		f.Check, f.Remedy = "missing-rights", "Give the sentinels' user the rights that docs/sentinel.md lists."
	case errors.Is(err, cluster.ErrDatabase):
		f.Check, f.Remedy = "refused", "Correct the number after the slash in --seeds, or give the user +select. In cluster mode, keep applications apart by key prefixes."
	case reply.Code() == "NOPERM", errors.Is(err, cluster.ErrSlotsDenied):
		f.Check, f.Remedy = "missing-rights", grant("+cluster|slots")
	case untrusted != nil:
		f.Check, f.Remedy = "refused", certificateRemedy(untrusted)
	case errors.Is(err, cluster.ErrClientCertificate):
		f.Check, f.Remedy = "refused", "Set --cluster-cert-file and --cluster-key-file to a valid certificate from the node's tls-ca-cert-file, or set its tls-auth-clients to no."
	case cluster.IsRefused(err):
		f.Check, f.Remedy = "refused", "Check --cluster-user and its password. Each node has its own users, and must be Redis 7.0 or later, or Valkey."
	case strings.Contains(string(reply), "max number of clients"):
		f.Remedy = clientsRemedy
	default:
		f.Remedy = "Start the node, or open the network to it. If it speaks TLS, check --cluster-tls and --cluster-cert-file. If it is gone for good, run CLUSTER FORGET on the others."
	}
	return f
}

// certificateRemedy says what to do about a node's certificate.
func certificateRemedy(err *tls.CertificateVerificationError) string {
	switch leaf := err.UnverifiedCertificates[0]; {
	case len(leaf.DNSNames)+len(leaf.IPAddresses) == 0:
		return "Issue the node's certificate again, with its name or its address as a subject alternative name. A common name alone is never accepted."
	case time.Now().After(leaf.NotAfter):
		return "Renew the node's certificate."
	}
	return "Set --cluster-ca-file to the CA certificate that signed the nodes' certificates, and --cluster-server-name to the host name in them."
}

// Condition returns "ok" for a node that was reached, and otherwise the check that it failed.
func Condition(s *Survey, node *Node) string {
	if node.Reached() {
		return "ok"
	}
	return unreached(s, node).Check
}

func reachability(s *Survey) (findings []Finding) {
	for _, shard := range s.AllShards() {
		for _, node := range shard.Nodes() {
			if node.Reached() {
				continue
			}
			f := unreached(s, node)
			f.Evidence = strings.TrimSuffix(f.Evidence, ".") + ". " + describeRole(shard, node)
			if node.Failing {
				f.Evidence += " Other nodes see it failing."
			}
			findings = append(findings, f.on(node.Addr))
		}
	}
	return findings
}

func describeRole(shard Shard, node *Node) string {
	switch {
	case node != shard.Primary:
		return fmt.Sprintf("It is a replica of %s.", shard.Primary.Addr)
	case shard.Slots == nil:
		return "It has no slots."
	}
	return fmt.Sprintf("It is the primary of %s.", slotList(shard.Slots))
}

// unreached distinguishes a node that is down from one that is up at another address.
func unreached(s *Survey, node *Node) Finding {
	if node.Stranger {
		return stranger(node)
	}
	var f Finding
	if node.Misdirected() {
		f.Evidence = fmt.Sprintf("Node %.8s announces this address, but node %.8s answers there", node.ID, node.AnsweredAs)
	} else if f = failure(node.Err); f.Check != "unreachable" || replyOf(node.Err) != "" {
		return f
	}
	reachable := "HOST:PORT"
	switch i := slices.IndexFunc(s.Seeds, func(v *Visit) bool { return node.ID != "" && v.AnsweredAs == node.ID }); {
	case i >= 0:
		reachable = s.Seeds[i].Addr.String()
		f.Evidence += ". Yet the node answers at the seed " + reachable
	case node.Linked && !node.Failing:
		f.Evidence += ". Yet other nodes are in touch with it"
	case !node.Misdirected():
		return f
	}
	return Finding{
		Severity: Problem, Check: "announced-address", Evidence: f.Evidence,
		Remedy: fmt.Sprintf("Set cluster-announce-ip and cluster-announce-port to an address that clients can reach, or pass --remap %s=%s.", node.Addr, reachable),
	}
}

func deadSeeds(s *Survey) (findings []Finding) {
	for _, seed := range s.Seeds {
		if seed.Err != nil {
			findings = append(findings, Finding{
				Severity: Warning, Check: "dead-seed", Evidence: seed.Err.Error(),
				Remedy: "No node announces this address. Correct it in --seeds, or remove it.",
			}.on(seed.Addr))
		}
	}
	return findings
}
