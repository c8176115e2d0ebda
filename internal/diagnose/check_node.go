package diagnose

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
)

const (
	// A busy host makes any command pass the slow log's default of 10 ms.
	slowCommand = 100 * time.Millisecond
	slowWindow  = time.Hour

	nearMemoryLimit = 0.9
	nearClientLimit = 0.8

	clientsRemedy = "Find who holds the connections with CLIENT LIST, or raise maxclients."
)

func persistence(v *Visit) []Finding {
	var failed []string
	for _, field := range []string{"rdb_last_bgsave_status", "aof_last_write_status", "aof_last_bgrewrite_status"} {
		if status := v.Info[field]; status != "" && status != "ok" {
			failed = append(failed, field+" is "+status)
		}
	}
	if failed == nil {
		return nil
	}
	evidence := strings.Join(failed, ", and ") + "."
	if replyOf(v.Unanswered["PING"]).Code() == "MISCONF" {
		evidence += " It refuses writes with MISCONF."
	}
	return []Finding{{
		Severity: Problem, Check: "persistence", Evidence: evidence,
		Remedy: "Its log names the cause: often a full disk, a directory that it cannot write, or no memory to fork. Then run BGSAVE or BGREWRITEAOF.",
	}}
}

func delayedFsyncs(v *Visit) []Finding {
	delayed := v.Info.Int("aof_delayed_fsync")
	if delayed == 0 {
		return nil
	}
	return []Finding{{
		Severity: Warning, Check: "delayed-fsync",
		Evidence: fmt.Sprintf("aof_delayed_fsync is %d. It counts the times that an fsync took over 2 s, during which the node may have stalled.", delayed),
		Remedy:   "Give it a faster or less shared disk, or set no-appendfsync-on-rewrite yes. CONFIG RESETSTAT clears the count.",
	}}
}

func slowCommands(v *Visit) []Finding {
	now := time.UnixMicro(v.Info.Int("server_time_usec")) // Without INFO, every entry counts.
	slow := slices.DeleteFunc(slices.Clone(v.Slowlog), func(c SlowCommand) bool {
		return c.Took < slowCommand || now.Sub(c.At) > slowWindow
	})
	if len(slow) == 0 {
		return nil
	}
	worst := slices.MaxFunc(slow, func(a, b SlowCommand) int { return cmp.Compare(a.Took, b.Took) })
	return []Finding{{
		Severity: Warning, Check: "slow-commands",
		Evidence: fmt.Sprintf("%s lately took %s or more. The slowest was %s: %s, at %s.",
			english.Plural(len(slow), "command", ""), slowCommand, worst.Name, worst.Took.Round(time.Millisecond), worst.At.UTC().Format(time.RFC3339)),
		Remedy: "SLOWLOG GET shows who sent them. Every caller of the node waits meanwhile, so split or remove them.",
	}}
}

func memory(v *Visit) []Finding {
	used := v.Info.Int("used_memory") - v.Info.Int("mem_not_counted_for_evict")
	limit, policy := v.Info.Int("maxmemory"), v.Info["maxmemory_policy"]
	switch _, expiring := v.Keys(); {
	case limit == 0 || float64(used) < nearMemoryLimit*float64(limit):
		return nil
	case strings.HasPrefix(policy, "volatile-") && expiring == 0:
		policy += " with no key that expires"
	case policy != "noeviction":
		return nil
	}
	return []Finding{{
		Severity: Warning, Check: "memory",
		Evidence: fmt.Sprintf("It uses %s of %s, and its policy is %s. At the limit, writes get OOM.", size(used), size(limit), policy),
		Remedy:   "For a cache, set maxmemory-policy to allkeys-lru. Otherwise raise maxmemory or add a shard.",
	}}
}

// clientMemory advises a limit on the replies that a node buffers. No client can
// know in advance how large the values that it asks for are.
func clientMemory(v *Visit) []Finding {
	if v.Info.Int("maxmemory") == 0 || v.Config["maxmemory-clients"] != "0" {
		return nil
	}
	return []Finding{{
		Severity: Warning, Check: "client-memory",
		Evidence: "maxmemory is set and maxmemory-clients is not. Replies that wait to be read count against maxmemory, so one read of many large values can evict keys or fail writes.",
		Remedy:   "Set maxmemory-clients to 10%, or to at least twice your largest value. The node then closes the connection with the most replies waiting, and keeps its keys.",
	}}
}

func clients(v *Visit) []Finding {
	// The cluster bus counts against the limit too.
	open, limit := v.Info.Int("connected_clients")+v.Info.Int("cluster_connections"), v.Info.Int("maxclients")
	if limit == 0 || float64(open) < nearClientLimit*float64(limit) {
		return nil
	}
	return []Finding{{
		Severity: Warning, Check: "clients",
		Evidence: fmt.Sprintf("It has %d connections, and maxclients is %d.", open, limit), Remedy: clientsRemedy,
	}}
}
