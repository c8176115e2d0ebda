package status

import (
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestVerdict(t *testing.T) {
	now := time.Now()
	failure := func(text string, ago time.Duration) *Failure {
		code, _, _ := strings.Cut(text, " ")
		return &Failure{At: now.Add(-ago), Text: text, Code: code}
	}
	for name, tc := range map[string]struct {
		change func(r *Report)
		level  Level
		text   string
	}{
		"idle replicas are normal": {func(*Report) {}, OK, "All 16,384 slots are served"},
		"no topology":              {func(r *Report) { r.Shards = nil }, Critical, "No topology is loaded"},
		"a dead primary is named, not those that report it": {func(r *Report) {
			r.Shards[0].Primary.LastError, r.Shards[1].Primary.Unreachable = failure("CLUSTERDOWN down", 0), true
		}, Critical, "Node b does not answer: 8,192 slots are unreachable"},
		"two dead primaries": {func(r *Report) {
			r.Shards[0].Primary.Unreachable, r.Shards[1].Primary.Unreachable = true, true
		}, Critical, "Nodes a and b do not answer: 16,384 slots are unreachable"},
		"a stranger in place of a primary": {func(r *Report) {
			r.Shards[0].Primary.Unreachable, r.Shards[0].Primary.AnsweredBy = true, "stranger"
		}, Critical, "A stranger answers at a, the address of a primary: 8,192 slots are unreachable"},
		"a stranger in place of a replica": {func(r *Report) {
			r.Shards[0].Replicas[0].Unreachable, r.Shards[0].Replicas[0].AnsweredBy = true, "stranger"
		}, Warning, "A stranger answers at a2, but every primary is reachable"},
		"seeds of two clusters": {func(r *Report) { r.SeedConflict = "two" }, Warning, "The seeds lead to different clusters"},
		"an uncovered slot":     {func(r *Report) { r.Uncovered.Count = 1 }, Critical, "1 slot is without a primary"},
		"CLUSTERDOWN names no node": {
			func(r *Report) { r.Shards[0].Primary.LastError = failure("CLUSTERDOWN down", 0) }, Critical, "The cluster says that it is down",
		},
		"a full node":             {func(r *Report) { r.Shards[1].Primary.LastError = failure("OOM full", 0) }, Critical, "Node b refuses commands"},
		"an old error is ignored": {func(r *Report) { r.Shards[1].Primary.LastError = failure("OOM full", time.Minute) }, OK, "All 16,384 slots are served"},
		"the slowest node is named": {func(r *Report) {
			r.Shards[0].Primary.LatencyMillis, r.Shards[1].Primary.LatencyMillis = 150, 400
		}, Warning, "Node b is slow: it takes 400 ms to answer"},
		"a stall is remembered": {func(r *Report) {
			r.Shards[1].Primary.LastError = &Failure{At: now.Add(-20 * time.Second), Text: "no reply for 1.0 s"}
		}, Warning, "Node b had trouble a moment ago"},
		"a dead replica":   {func(r *Report) { r.Shards[0].Replicas[0].Unreachable = true }, Warning, "Node a2 does not answer, but every primary does"},
		"a stale topology": {func(r *Report) { r.TopologyError = "refused" }, Warning, "The topology cannot be refreshed"},
		"overload": {
			func(r *Report) { r.Traffic.Errors = []ErrorCount{{Reason: "OVERLOADED", PerSecond: 2}} }, Warning, "Calls have just failed with OVERLOADED",
		},
		"a caller's mistake is not a fault": {
			func(r *Report) { r.Traffic.Errors = []ErrorCount{{Reason: "BAD_REQUEST", PerSecond: 2}} }, OK, "All 16,384 slots are served",
		},
		"a lost replica":     {func(r *Report) { r.Shards[1].Replicas = nil }, Warning, "Node b has no replica"},
		"no replicas at all": {func(r *Report) { r.Shards[0].Replicas, r.Shards[1].Replicas = nil, nil }, OK, "All 16,384 slots are served"},
	} {
		r := Report{At: now}
		for _, addr := range []string{"a", "b"} {
			r.Shards = append(r.Shards, Shard{Slots{Count: 8192}, Node{Addr: addr, State: "up"}, []Node{{Addr: addr + "2", State: "idle"}}})
		}
		tc.change(&r)
		if got := r.verdict(); got.Level != tc.level || got.Text != tc.text {
			t.Errorf("%s: got %+v, want %s: %s", name, got, tc.level, tc.text)
		}
	}
}

func TestEventsAreBoundedAndPrintable(t *testing.T) {
	var events Events
	log := events.Tee(slog.New(slog.DiscardHandler)).With("node", "<b>\x1b\xff")
	for range 2 * maxEvents {
		log.Info("earlier")
	}
	log.Warn("latest", "cause", strings.Repeat("x", 10*maxText))
	log.Debug("no event")
	kept := events.newestFirst()
	if len(kept) != maxEvents {
		t.Fatalf("%d events are kept, want %d", len(kept), maxEvents)
	}
	if e := kept[0]; e.Text != "latest" || e.Level != Warning || e.Facts["node"] != `<b>\x1b\xff` || len(e.Facts["cause"]) > 2*maxText {
		t.Errorf("the newest event is %+v", e)
	}
}
