package diagnose

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
)

const (
	// maxLagBytes leaves room for the writes between asking two nodes.
	maxLagBytes = 16 << 20
	// maxLagSeconds is two of the pings that an idle primary sends by default.
	maxLagSeconds = 20
	// maxImbalance is how many times the mean of the others a shard may hold.
	maxImbalance = 1.5
)

func replication(s *Survey) (findings []Finding) {
	command := "CLUSTER REPLICATE"
	if s.Standalone {
		command = "REPLICAOF"
	}
	for _, shard := range s.AllShards()[:len(s.Shards)] {
		if evidence := unreplicated(shard); evidence != "" {
			findings = append(findings, Finding{
				Severity: Warning, Check: "no-replica", Evidence: evidence,
				Remedy: "Add a replica, with " + command + " on an empty node, so that the shard can fail over.",
			}.on(shard.Primary.Addr))
		}
		for _, replica := range shard.Replicas {
			if evidence := lag(shard.Primary, replica); evidence != "" && replica.Reached() {
				findings = append(findings, Finding{
					Severity: Warning, Check: "lagging-replica", Evidence: evidence,
					Remedy: "Read its log. Check masterauth, the network, and client-output-buffer-limit on the primary.",
				}.on(replica.Addr))
			}
		}
	}
	return findings
}

func unreplicated(shard Shard) string {
	switch {
	case slices.ContainsFunc(shard.Replicas, func(n *Node) bool { return !n.Failing }):
		return ""
	case len(shard.Replicas) > 0:
		return "Every replica of the shard is failing."
	case shard.Primary.members == nil && shard.Primary.Info.Int("connected_slaves") > 0:
		// Without CLUSTER NODES only INFO knows of them. With it, INFO is not used,
		// because Redis also counts the target of an atomic migration.
		return ""
	}
	return "The shard has no replica."
}

func lag(primary, replica *Node) string {
	info := replica.Info
	behind := primary.Info.Int("master_repl_offset") - info.Int("slave_repl_offset")
	switch silence := info.Int("master_last_io_seconds_ago"); {
	case info["role"] != "slave":
		return ""
	case info["master_sync_in_progress"] == "1":
		return fmt.Sprintf("It is still copying the data of %s.", primary.Addr)
	case info["master_link_status"] != "up":
		return fmt.Sprintf("Its link to %s is down.", primary.Addr)
	case silence > maxLagSeconds:
		return fmt.Sprintf("It has heard nothing from %s for %d s.", primary.Addr, silence)
	case behind > maxLagBytes && primary.Reached():
		return fmt.Sprintf("It is %s behind %s.", size(behind), primary.Addr)
	}
	return ""
}

// A measure is a way to compare shards.
type measure struct {
	of func(Shard) (amount int64, known bool)
	// floor is the least amount that is worth a finding.
	floor  int64
	show   func(int64) string
	remedy string
}

const rebalance = "Unless that is meant, run redis-cli --cluster rebalance"

// measures are ordered from cause to effect; only the first uneven one is reported.
var measures = []measure{{
	of:     func(s Shard) (int64, bool) { return int64(Count(s.Slots)), true },
	show:   func(n int64) string { return humanize.Comma(n) + " slots" },
	remedy: rebalance + ".",
}, {
	of: func(s Shard) (int64, bool) {
		keys, _ := s.Primary.Keys()
		return keys, s.Primary.Info["role"] != ""
	},
	floor:  10_000,
	show:   func(n int64) string { return humanize.Comma(n) + " keys" },
	remedy: "Look for a hash tag that very many keys share.",
}, {
	of: func(s Shard) (int64, bool) {
		return s.Primary.Info.Int("used_memory_dataset"), s.Primary.Info["used_memory_dataset"] != ""
	},
	floor:  64 << 20,
	show:   func(n int64) string { return size(n) + " of data" },
	remedy: "Look for very large keys with redis-cli --memkeys.",
}}

func unevenShards(s *Survey) (findings []Finding) {
	shards := s.AllShards()
	for _, shard := range shards[len(s.Shards):] {
		if node := shard.Primary; node.Reached() && node.PrimaryID == "" && len(s.Shards) > 0 {
			findings = append(findings, Finding{
				Severity: Warning, Check: "uneven-shards", Evidence: "It is a primary without slots.",
				Remedy: rebalance + " --cluster-use-empty-masters, or make it a replica.",
			}.on(node.Addr))
		}
	}
	for _, m := range measures {
		if f, uneven := m.compare(shards[:len(s.Shards)]); uneven {
			return append(findings, f)
		}
	}
	return findings
}

// compare compares the largest shard with the mean of the others.
func (m measure) compare(shards []Shard) (f Finding, uneven bool) {
	var largest *Node
	var most, total, count int64
	for _, shard := range shards {
		if amount, known := m.of(shard); known {
			total, count = total+amount, count+1
			if amount > most {
				largest, most = shard.Primary, amount
			}
		}
	}
	if count < 2 {
		return f, false
	}
	mean := (total - most) / (count - 1)
	if most < m.floor || float64(most) <= maxImbalance*float64(mean) {
		return f, false
	}
	return Finding{
		Severity: Warning, Check: "uneven-shards", Remedy: m.remedy,
		Evidence: fmt.Sprintf("It holds %s; the other shards average %s.", m.show(most), m.show(mean)),
	}.on(largest.Addr), true
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }
