package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestExecuteWhileASlotMigrates(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	source, target := c.Primaries()[0], c.Primaries()[1]
	tag := "{" + c.KeyOn(source, "tag") + "}"
	inSlot := func(request *cachev1.ExecuteRequest) *cachev1.ExecuteRequest {
		for _, command := range request.Commands {
			for i, word := range command.Words {
				command.Words[i] = []byte(strings.Replace(string(word), "@", tag, 1))
			}
		}
		return request
	}
	s.execute(inSlot(pipeline("RPUSH @moved a", "RPUSH @stays a", "RPUSH @deleted a")))
	migration := c.BeginMigration(c.Slot(tag), target)
	migration.Move(tag + "moved")

	equal(t, "a key on each node", s.execute(inSlot(pipeline("RPUSH @moved b", "RPUSH @stays b", "LRANGE @moved 0 -1", "LRANGE @stays 0 -1"))),
		"2; 2; [a b]; [a b]")
	equal(t, "a key that the call itself moves", s.execute(inSlot(pipeline("DEL @deleted", "RPUSH @deleted b", "LRANGE @deleted 0 -1"))),
		"1; 1; [b]")
	equal(t, "a new key", s.execute(inSlot(pipeline("RPUSH @new a", "RPUSH @new b", "LPOP @new"))), "1; 2; a")
	equal(t, "a transaction after ASK", s.execute(inSlot(transaction("RPUSH @moved c", "LLEN @moved"))), "3; 3")

	retries := s.Metric("slotgate_retries_total")
	var split *cachev1.ExecuteResponse
	wait := later(func() (err error) {
		split, err = s.Execute(s.ctx(), inSlot(transaction("RPUSH @moved d", "RPUSH @stays c")))
		return err
	})
	testcluster.Eventually(t, "TRYAGAIN", func() bool { return s.Metric("slotgate_retries_total") > retries })
	migration.Finish()
	equal(t, "a transaction on both nodes", fmt.Sprint(wait(), " ", resultsText(split)), "<nil> 4; 3")

	c.MigrateSlots(source, c.Slot(tag))
	equal(t, "a transaction after MOVED", s.execute(inSlot(transaction("LPOP @moved", "LLEN @moved"))), "a; 3")
}

// Each caller pushes three numbers to its list and pops them, so a command that
// is reordered, lost or run twice changes the results.
func TestExecuteKeepsItsOrderUnderResharding(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	primaries := c.Primaries()
	tag := "{" + c.KeyOn(primaries[0], "tag") + "}"
	calls := startLoad(t, 6, 0, func(ctx context.Context, caller int) error {
		key := fmt.Sprint(tag, caller)
		request := pipeline("RPUSH "+key+" 1", "LLEN "+key, "RPUSH "+key+" 2 3", "LPOP "+key, "LRANGE "+key+" 0 -1", "DEL "+key)
		request.Atomic = caller%3 == 0
		response, err := s.Execute(ctx, request)
		if got := resultsText(response); err == nil && got != "1; 1; 3; 1; [2 3]; 1" {
			return fmt.Errorf("got %s", got)
		}
		return err
	})
	for round := range 4 {
		calls.run(30)
		migration := c.BeginMigration(c.Slot(tag), primaries[(round+1)%2])
		calls.run(30)
		migration.Finish()
	}
	calls.run(30)
}

func TestExecuteWhenAReplyIsLost(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Proxied: true, NodeTimeout: noFailover})
	node := c.Nodes()[0]
	// lose runs a request, and cuts the connection once the node has run its first write.
	lose := func(request *cachev1.ExecuteRequest) (response *cachev1.ExecuteResponse, err error) {
		s.run("DEL l", "RPUSH l a b c d", "LLEN l")
		s.run("DEL other") // Only open connections lose replies, and a single write has its own kind.
		node.Proxy.Swallow()
		wait := later(func() (err error) {
			response, err = s.Execute(s.ctx(), request)
			return err
		})
		testcluster.Eventually(t, "the write to run", func() bool { return node.Do("LLEN", "l").Int < 4 })
		node.Proxy.Cut()
		err = wait()
		return response, err
	}

	equal(t, "a write", resultsText(must(lose(pipeline("LPOP l")))(t)), "OUTCOME_UNKNOWN")
	equal(t, "what is left", node.Do("LLEN", "l").Int, 3)

	wantError(t, failure(lose(transaction("LPOP l", "LPOP l"))), "OUTCOME_UNKNOWN", node.Addr)
	equal(t, "what is left", node.Do("LLEN", "l").Int, 2)

	idempotent := pipeline("LTRIM l 0 1", "LRANGE l 0 -1")
	idempotent.Idempotent = true
	equal(t, "an idempotent write", resultsText(must(lose(idempotent))(t)), "OK; [a b]")
}

func TestASyntaxErrorSaysNothingAboutTheNode(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	for range 20 {
		equal(t, "the result", s.run("ZADD z XX NX 1 a"), "COMMAND_ERROR")
	}
	if _, page := s.Admin("/status.json"); strings.Contains(page, "not compatible") {
		t.Errorf("the status blames the node:\n%s", page)
	}
}

func TestExecuteInvalidatesEveryKeyItWrites(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover}, nearFlags...)
	for _, write := range []*cachev1.ExecuteRequest{
		pipeline("COPY {t}from {t}to REPLACE"), pipeline("RENAME {t}from {t}to"), transaction("GET {t}from", "SET {t}to {t}from"),
	} {
		s.fill("{t}from", "{t}to")
		testcluster.Eventually(t, "a hit", func() bool {
			hits := s.Metric("slotgate_near_cache_hits_total")
			return s.read("{t}to", eventual) == "{t}to" && s.Metric("slotgate_near_cache_hits_total") > hits
		})
		s.execute(write)
		equal(t, "the destination", s.read("{t}to", eventual), "{t}from")
	}

	s.fill("{t}to")
	s.read("{t}to", eventual)
	s.deletePrefix("{t}")
	equal(t, "after DeletePrefix", s.read("{t}to", eventual), missing)
	equal(t, "keys left", c.Nodes()[0].Do("DBSIZE").Int, 0)
}

// On Redis, the source's replica answers as if a migrated key were absent.
func TestEventualExecuteConfirmsAnEmptyReply(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, NodeTimeout: noFailover})
	source := c.Primaries()[0]
	key, replica := c.KeyOn(source, "h"), c.Replica(source)
	read := func(line string) string {
		request := pipeline(line)
		request.Consistency = eventual
		return s.execute(request)
	}
	s.run("HSET " + key + " f v")
	testcluster.Eventually(t, "the replica to answer", func() bool { return read("HGET "+key+" f") == "v" && replica.Calls("hget") > 0 })

	mixed := pipeline("HSET "+key+" f v", "HVALS "+key)
	mixed.Consistency = eventual
	for range 20 {
		s.execute(mixed)
		read("HSCAN " + key + " 0")
	}
	equal(t, "reads that the replica must not answer", replica.Calls("hvals")+replica.Calls("hscan"), 0)

	c.BeginMigration(c.Slot(key), c.Primaries()[1]).Move(key)
	testcluster.Eventually(t, "the replica to drop the key", func() bool { return replica.Do("DBSIZE").Int == 0 })
	for range 15 {
		for command, want := range map[string]string{"HGETALL %s": "[f v]", "HMGET %s f": "[v]", "HLEN %s": "1", "TYPE %s": "hash", "PTTL %s": "-1"} {
			equal(t, command, read(fmt.Sprintf(command, key)), want)
		}
	}
}

func TestExecuteHasASpanForEachHop(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	a, b := c.KeysOn(c.Primaries()[0], "secret", 2), c.KeyOn(c.Primaries()[1], "secret")
	s, spans := traced(t, c, "grpc")
	s.run("HGET " + b + " f") // Loads the command table, which is a hop too.
	must(s.Execute(inTrace(s.ctx(), 1), pipeline("hget "+a[0]+" f", "HGET "+a[1]+" f", "XPENDING "+b+" group")))(t)
	must(s.Execute(inTrace(s.ctx(), 2), transaction("HSET "+b+" f secret", "HLEN "+b)))(t)
	s.Terminate()

	equal(t, "a pipeline", slices.Sorted(slices.Values(spans.hops(t, 1))), []string{"PIPELINE HGET", "XPENDING"})
	equal(t, "a transaction", len(spans.hops(t, 2)), 1)
	equal(t, "a key or value is in a span or in the log", strings.Contains(spans.Text()+s.Logs(), "secret"), false)
}

func TestAnEventualCommandOnTwoKeysOfAHalfMigratedSlotIsNotWrong(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, NodeTimeout: noFailover}, "--default-timeout=100ms")
	source := c.Primaries()[0]
	tag, replica := "{"+c.KeyOn(source, "t")+"}", c.Replica(source)
	source.Do("SADD", tag+"a", "1", "2")
	source.Do("SADD", tag+"b", "2")
	replicated(t, c, tag+"k")
	c.BeginMigration(c.Slot(tag), c.Primaries()[1]).Move(tag + "b")
	testcluster.Eventually(t, "the replica to drop the key", func() bool { return replica.Do("DBSIZE").Int == 2 })
	testcluster.Eventually(t, "the replica to be used", func() bool {
		_, _ = s.Get(s.ctx(), &cachev1.GetRequest{Key: []byte(tag + "k"), Consistency: eventual})
		return replica.Calls("get") > 0
	})

	var calls []func() error
	for _, name := range slices.Repeat([]string{"SDIFF", "EXISTS"}, 10) {
		request := pipeline(name + " " + tag + "a " + tag + "b")
		request.Consistency = eventual
		calls = append(calls, later(func() error {
			response, err := s.Execute(withDefaultTimeout(t), request)
			if err == nil && response.Results[0].Error == nil {
				return fmt.Errorf("%s: got %s", name, resultsText(response))
			}
			return nil
		}))
	}
	for _, wait := range calls {
		equal(t, "a result from half of the keys", wait(), nil)
	}
}

func TestATransactionDoesNotRunOnANodeThatRefusesMulti(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	node.Do("ACL", "SETUSER", "default", "-multi")
	wantError(t, failure(s.Execute(s.ctx(), transaction("INCR n", "INCR n"))), "CLUSTER_REFUSED", "multi")
	equal(t, "a pipeline", s.run("INCR n", "INCR n", "GET n"), "1; 2; 2")
	node.Do("ACL", "SETUSER", "default", "+multi")
	equal(t, "once it is allowed", s.execute(transaction("INCR n", "INCR n")), "3; 4")
}
