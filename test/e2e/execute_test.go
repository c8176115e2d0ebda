package e2e

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// pipeline returns a request with a command for each line of words.
func pipeline(lines ...string) *cachev1.ExecuteRequest {
	request := new(cachev1.ExecuteRequest)
	for _, line := range lines {
		request.Commands = append(request.Commands, &cachev1.Command{Words: bytes.Fields([]byte(line))})
	}
	return request
}

func transaction(lines ...string) *cachev1.ExecuteRequest {
	request := pipeline(lines...)
	request.Atomic = true
	return request
}

// resultsText returns the results, separated by "; ". An error shows as its reason.
func resultsText(response *cachev1.ExecuteResponse) string {
	var texts []string
	for _, result := range response.GetResults() {
		if result.Error != nil {
			texts = append(texts, strings.TrimPrefix(result.Error.Reason.String(), "REASON_"))
		} else {
			texts = append(texts, valueText(result.Value))
		}
	}
	return strings.Join(texts, "; ")
}

func valueText(value *cachev1.Value) string {
	var elements []string
	for _, element := range append(value.GetList().GetValues(), value.GetPairs().GetValues()...) {
		elements = append(elements, valueText(element))
	}
	switch kind := value.GetKind().(type) {
	case nil:
		return "nil"
	case *cachev1.Value_Integer:
		return fmt.Sprint(kind.Integer)
	case *cachev1.Value_Number:
		return fmt.Sprint(kind.Number)
	case *cachev1.Value_List, *cachev1.Value_Pairs:
		return fmt.Sprint(elements)
	}
	return string(value.GetData()) + value.GetStatus()
}

func (s server) execute(request *cachev1.ExecuteRequest) string {
	s.t.Helper()
	return resultsText(must(s.Execute(s.ctx(), request))(s.t))
}

func (s server) run(lines ...string) string {
	s.t.Helper()
	return s.execute(pipeline(lines...))
}

func TestExecute(t *testing.T) {
	t.Parallel()
	c, shared := stack(t, testcluster.Options{NodeTimeout: noFailover})
	subtest := func(name string, test func(*testing.T, server)) {
		t.Run(name, func(t *testing.T) { test(t, server{shared.Server, t}) })
	}

	subtest("every type, in one pipeline over all slots", func(t *testing.T, s server) {
		equal(t, "results", s.run(
			"HSET h f v", "hgetall h", "RPUSH l a b", "LRANGE l 0 -1", "SADD s a", "SMEMBERS s", "ZADD z 1.5 a", "ZSCORE z a",
			"XADD x 1-1 f v", "XREAD COUNT 1 STREAMS x 0", "SETBIT b 7 1", "BITCOUNT b", "PFADD p a b", "PFCOUNT p",
			"GEOADD g 0 0 here", "GEOSEARCH g FROMMEMBER here BYRADIUS 1 km", "OBJECT ENCODING b", "HGET none f",
		), "1; [f v]; 2; [a b]; 1; [a]; 1; 1.5; 1-1; [x [[1-1 [f v]]]]; 0; 1; 1; 2; 1; [here]; raw; nil")
		equal(t, "no commands", s.run()+s.execute(transaction()), "")
	})
	subtest("a module's commands", func(t *testing.T, s server) {
		if len(c.Nodes()[0].Do("COMMAND", "INFO", "VADD").Elems[0].Elems) == 0 {
			t.Skip("the engine has no built-in module with keys")
		}
		s.run("VADD vectors VALUES 2 1 0 east")
		equal(t, "VCARD", s.run("VCARD vectors"), "1")
	})
	subtest("each command has its own error", func(t *testing.T, s server) {
		response := must(s.Execute(s.ctx(), pipeline("SET e 1", "LPOP e", "ZADD e:z XX NX 1 a", "INCR e")))(t)
		equal(t, "results", resultsText(response), "OK; WRONG_TYPE; COMMAND_ERROR; 2")
		if message := response.Results[2].Error.Message; !strings.Contains(message, c.Owner("e:z").Addr) || !strings.Contains(message, "not compatible") {
			t.Errorf("%q names no node or cause", message)
		}
		equal(t, "failures counted", s.Metric("slotgate_execute_commands_total", "result=error"), 2)
	})
	subtest("a refused command keeps all from running", func(t *testing.T, s server) {
		for _, line := range []string{"", "NOSUCH k", "FLUSHALL", "BLPOP l 0", "HGET h", "SORT l BY w*", "EVAL 1 1 k", "SUBSCRIBE c", "SELECT 1"} {
			wantError(t, failure(s.Execute(s.ctx(), pipeline("SET refused 1", line))), "BAD_REQUEST", "commands[1]")
		}
		wantError(t, failure(s.Execute(s.ctx(), pipeline("SET refused 1", "RENAME a b"))), "CROSS_SLOT", "commands[1]", "hash tag")
		wantError(t, failure(s.Execute(s.ctx(), transaction("SET refused 1", "SET b 1"))), "CROSS_SLOT", "commands[1]", "hash tag")
		wantError(t, failure(s.Execute(s.ctx(), pipeline("SET refused 1", "GET "+strings.Repeat("k", 1<<20)))), "TOO_LARGE", "--max-key-size")
		equal(t, "the key", s.get("refused"), missing)
	})
	subtest("a transaction goes on after a command fails", func(t *testing.T, s server) {
		equal(t, "results", s.execute(transaction("SET {t}a 1", "LPOP {t}a", "ZADD {t}z XX NX 1 a", "RENAME {t}a {t}b", "GET {t}b")),
			"OK; WRONG_TYPE; COMMAND_ERROR; OK; 1")
	})
	subtest("transactions do not interleave", func(t *testing.T, s server) {
		startLoad(t, 8, 0, func(ctx context.Context, caller int) error {
			request := transaction(fmt.Sprint("SET {i}owner ", caller), "INCR {i}count", "GET {i}owner")
			if caller%2 == 0 {
				request = pipeline("SET {i}owner other")
			}
			response, err := s.Execute(ctx, request)
			if got := resultsText(response); err == nil && request.Atomic && !strings.HasSuffix(got, fmt.Sprint("; ", caller)) {
				return fmt.Errorf("got %s", got)
			}
			return err
		}).run(400)
	})
	subtest("on Multiplex", func(t *testing.T, s server) {
		stream, err := s.Multiplex(s.ctx())
		if err != nil {
			t.Fatal(err)
		}
		header, err := stream.Header()
		equal(t, "the header announces it", strings.Contains(strings.Join(header.Get("slotgate-features"), ","), "execute") && err == nil, true)
		call := &cachev1.Call{Request: &cachev1.Call_Execute{Execute: transaction("RPUSH m a", "LLEN m")}}
		equal(t, "Send", stream.Send(&cachev1.MultiplexRequest{Calls: []*cachev1.Call{call}}), nil)
		equal(t, "results", resultsText(must(stream.Recv())(t).Replies[0].GetExecute()), "1; 1")
	})
	subtest("a leased key is a hash", func(t *testing.T, s server) {
		s.lease("leased")
		equal(t, "results", s.run("HKEYS leased", "GET leased"), "[slotgate:lease]; WRONG_TYPE")
	})
}

func TestExecuteTakesOneHopForEachNode(t *testing.T) {
	t.Parallel()
	_, s := stack(t, testcluster.Options{NodeTimeout: noFailover})
	var lines []string
	for _, key := range numbered("k", 100) {
		lines = append(lines, "HGET "+key+" f")
	}
	s.run(lines...)
	hops := func() (total int) {
		_, page := s.Admin("/metrics")
		for line := range strings.Lines(page) {
			if strings.HasPrefix(line, "slotgate_hop_duration_seconds_count") {
				var n int
				_, _ = fmt.Sscan(line[strings.LastIndex(line, " "):], &n)
				total += n
			}
		}
		return total
	}
	testcluster.Eventually(t, "a call with three hops", func() bool { // The server's own queries are hops too.
		before := hops()
		s.run(lines...)
		return hops()-before == 3
	})
}

func TestExecuteLimits(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, "--max-batch-keys", "10", "--max-response-size", "64KiB", "--max-value-size", "32KiB")
	wantError(t, failure(s.Execute(s.ctx(), pipeline(numbered("GET k", 11)...))), "TOO_LARGE", "--max-batch-keys")
	wantError(t, failure(s.Execute(s.ctx(), pipeline("SET k "+strings.Repeat("v", 33<<10)))), "TOO_LARGE", "words[2]", "--max-value-size")

	// Empty words take two bytes each on the wire, and many more once decoded.
	manyWords := &cachev1.ExecuteRequest{Commands: []*cachev1.Command{{Words: append(raw("RPUSH", "l"), make([][]byte, 10_000)...)}}}
	wantError(t, failure(s.Execute(s.ctx(), manyWords)), "TOO_LARGE", "arguments")

	for range 5 {
		node.Do("RPUSH", "large", strings.Repeat("v", 30<<10))
	}
	equal(t, "a reply past the limit", s.run("LRANGE large 0 -1"), "TOO_LARGE")
	wantError(t, failure(s.Execute(s.ctx(), transaction("LRANGE large 0 -1"))), "TOO_LARGE")
	equal(t, "a write with such a reply runs once", fmt.Sprint(s.run("LPOP large 4"), " ", node.Do("LLEN", "large").Int), "TOO_LARGE 1")
	testcluster.Eventually(t, "all bytes to be released", func() bool { return s.Metric("slotgate_inflight_bytes") == 0 })
}

func TestTheServersOwnQueriesAreNotBoundByCallersLimits(t *testing.T) {
	t.Parallel()
	_, s := standalone(t, "--max-value-size", "100", "--max-response-size", "4KiB")
	equal(t, "Execute", s.run("SET k v"), "OK")
	equal(t, "Scan", s.scan(""), []string{"k"})
}

func TestNewRPCsOnTheEmbeddedStore(t *testing.T) {
	t.Parallel()
	s := start(t, servertest.Options{Command: "dev", Env: servertest.NoEngine(t)})
	equal(t, "a pipeline", s.run("HSET h f v", "HGET h f", "LPOP h", "ZADD z 1 a"), "1; v; WRONG_TYPE; 1")
	equal(t, "a transaction", s.execute(transaction("RPUSH l a", "LLEN l")), "1; 1")
	for _, line := range []string{"BITFIELD b GET u8 0", "GETEX h", "ZUNIONSTORE z 1 z", "BLPOP l 0"} {
		wantError(t, failure(s.Execute(s.ctx(), pipeline(line))), "BAD_REQUEST", "a real Redis")
	}
	equal(t, "a pattern that it cannot match", s.run("HSCAN h 0 MATCH [z-a]"), "COMMAND_ERROR")

	checkLiteralPrefixes(t, s)
	equal(t, "ReleaseLease", s.release("leased", s.lease("leased")), true)
}
