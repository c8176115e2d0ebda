package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// startBystanders starts callers on each kind of connection that Execute uses. Each
// checks that it gets its own value. mayBeCut allows for lost replies to writes.
func startBystanders(s server, mayBeCut bool) *load {
	keys := numbered("bystander", 6)
	s.fill(keys...)
	return startLoad(s.t, len(keys), 0, func(ctx context.Context, caller int) error {
		key := keys[caller]
		if caller%3 == 0 {
			return s.reads(key)(ctx, caller)
		}
		response, err := s.Execute(ctx, pipeline([]string{"", "GET ", "GETEX "}[caller%3]+key))
		if got := resultsText(response); err == nil && got != key && (!mayBeCut || got != "OUTCOME_UNKNOWN") {
			return fmt.Errorf("%s holds %s", key, got)
		}
		return err
	})
}

func TestACommandWithTwoRepliesHarmsNoOtherCaller(t *testing.T) {
	t.Parallel()
	if engine := testcluster.CurrentEngine(t); engine.Valkey || !engine.AtLeast(8, 4) {
		t.Skipf("%s has no SET with IFDEQ", engine)
	}
	_, s := standalone(t)
	s.fill("k")
	bystanders := startBystanders(s, false)
	for range 50 {
		bystanders.run(1)
		// A later Redis may send the error alone.
		if got := s.run("SET k v IFDEQ bad GET"); got != "OUTCOME_UNKNOWN" && got != "COMMAND_ERROR" {
			t.Fatalf("got %s", got)
		}
		_, _ = s.Execute(s.ctx(), transaction("SET k v IFDEQ bad GET", "GET k"))
	}
	bystanders.run(20)
	equal(t, "cuts", strings.Count(s.Logs(), "was cut"), 0)
}

func TestANodeThatMiscountsItsRepliesFailsOnlyThatCall(t *testing.T) {
	t.Parallel()
	const reply = "$8\r\nmiscount\r\n"
	for name, tc := range map[string]struct {
		old, new string
		atomic   bool
		cuts     bool // nothing tells where the replies of the next call begin
	}{
		"one reply too many":       {old: reply, new: reply + reply},
		"one too few":              {old: reply},
		"one too many inside EXEC": {old: reply, new: reply + reply, atomic: true},
		"one too few inside EXEC":  {old: reply, atomic: true},
		"EXEC announces too many":  {old: "*1\r\n" + reply, new: "*2\r\n" + reply, atomic: true},
		"EXEC announces too few":   {old: "*1\r\n" + reply, new: "*0\r\n" + reply, atomic: true},
		"a list lacks an element":  {old: reply, new: "*2\r\n" + reply, cuts: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := testcluster.Standalone(t, testcluster.Options{})
			proxy := testcluster.StartProxy(t, node.Addr)
			s := serve(t, "--seeds", proxy.Addr)
			s.fill("miscount")
			proxy.Rewrite(tc.old, tc.new)
			bystanders := startBystanders(s, tc.cuts)
			for range 5 {
				for line, want := range map[string]string{"GET miscount": "COMMAND_ERROR", "GETEX miscount": "OUTCOME_UNKNOWN"} {
					bystanders.run(5)
					response, err := s.Execute(s.ctx(), &cachev1.ExecuteRequest{Commands: pipeline(line).Commands, Atomic: tc.atomic})
					if got := reason(err) + resultsText(response); got != want && (!tc.cuts || got != "TOO_LARGE") {
						t.Errorf("%s: got %s (%v), want %s", line, got, err, want)
					}
				}
			}
			bystanders.run(20)
		})
	}
}
