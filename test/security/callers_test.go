package security

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestEveryRPCIsGuarded(t *testing.T) {
	t.Parallel()
	// There is a caller for each set of rights, named after it.
	holding := func(rights access.Rights) string { return fmt.Sprintf("may %s.", rights) }
	entries := []string{caller("spent", allRights, "keys-per-second: 1")}
	for rights := range allRights + 1 {
		entries = append(entries, caller(holding(rights), rights))
	}
	s := startGuarded(t, callersFile(entries...))
	node := s.cluster.Nodes()[0]
	_, err := s.MGet(as(t, "spent"), &cachev1.MGetRequest{Keys: slices.Repeat(keys("ours:"), 1000)})
	check(t, err)

	forEachUse(t, func(t *testing.T, route route, use use) {
		node.Do("FLUSHALL")
		node.Do("CONFIG", "RESETSTAT")
		request := use.request(keys("ours:{t}1", "ours:{t}2")...)
		route.send(t.Context(), s.Conn, request).expect(t, "no token", unauthenticated)
		route.send(as(t, "a stranger"), s.Conn, request).expect(t, "an unknown token", unauthenticated)
		route.send(as(t, "spent"), s.Conn, request).expect(t, "past the rate", overRate)
		for rights := range allRights + 1 {
			if missing := use.needs &^ rights; missing != 0 {
				got := route.send(as(t, holding(rights)), s.Conn, request)
				got.expect(t, holding(rights), forbidden)
				if missing&access.Commands != 0 { // Without it, the commands are not looked at.
					missing = access.Commands
				}
				expectText(t, "the error", got.message, "lacks the right: "+missing.String())
			}
		}
		foreign := use.request(keys("ours:{t}1", "ours:{t}2", "theirs:{t}")...)
		route.send(as(t, holding(allRights)), s.Conn, foreign).expect(t, "another caller's key", forbidden)
		if looked, size := node.InfoInt("keyspace_misses"), node.Do("DBSIZE").Int; looked != 0 || size != 0 {
			t.Errorf("refused calls read %d keys and wrote %d", looked, size)
		}
		route.send(as(t, holding(use.needs)), s.Conn, request).expect(t, "exactly the rights that it needs", served)
	})

	t.Run("only health and reflection are open", func(t *testing.T) {
		_, err := healthpb.NewHealthClient(s.Conn).Check(t.Context(), &healthpb.HealthCheckRequest{})
		check(t, err)
		stream, err := reflectionpb.NewServerReflectionClient(s.Conn).ServerReflectionInfo(t.Context())
		check(t, err)
		check(t, stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}}))
		response, err := stream.Recv()
		check(t, err)
		for _, service := range response.GetListServicesResponse().GetService() {
			if name := service.Name; name != string(contract.FullName()) && name != "grpc.health.v1.Health" && !strings.HasPrefix(name, "grpc.reflection.") {
				t.Errorf("no test guards the service %s", name)
			}
		}
	})
}

func TestRulesHoldForEveryKeyAndCall(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(
		caller("shop", allRights),
		caller("batcher", allRights, "keys-per-second: 2"),
		caller("streamer", allRights, "keys-per-second: 2"),
	))

	t.Run("a forbidden key anywhere in a batch", func(t *testing.T) {
		for _, name := range []string{"MGet", "MSet", "Delete", "Eval by name"} {
			for position := range 3 {
				batch := slices.Insert(keys("ours:{t}", "ours:{t}"), position, []byte("theirs:{t}"))
				got := exchange(openStream(as(t, "shop"), t, s), uses[name].request(batch...))[0]
				got.expect(t, name, forbidden)
				expectText(t, name, got.message, fmt.Sprint("position ", position))
			}
		}
	})

	t.Run("a refused call does not affect the others in its message", func(t *testing.T) {
		stream, set := openStream(as(t, "shop"), t, s), uses["Set"].request
		for range 2 {
			got := exchange(stream, set([]byte("ours:a")), set([]byte("theirs:b")), set([]byte("ours:c")))
			for i, want := range []outcome{served, forbidden, served} {
				got[i].expect(t, fmt.Sprint("call ", i), want)
			}
		}
	})

	// At two keys a second, this batch uses up the rate for longer than any test runs.
	many := uses["MGet"].request(slices.Repeat(keys("ours:a"), 2000)...)
	t.Run("the rate counts keys, and survives a reload", func(t *testing.T) {
		routes(t)["MGet"].send(as(t, "batcher"), s.Conn, many).expect(t, "a batch past the burst", served)
		swap(t, s.Server, s.volume, callersFile(
			caller("shop", allRights),
			caller("streamer", allRights, "keys-per-second: 2"),
			caller("batcher", access.Read, "keys-per-second: 2"),
		), reloaded)
		get(as(t, "batcher"), s, "ours:a").expect(t, "the next key", overRate)
		get(as(t, "shop"), s, "ours:a").expect(t, "another caller", served)
	})

	t.Run("the rate counts each call of a message", func(t *testing.T) {
		got := exchange(openStream(as(t, "streamer"), t, s), many, many)
		got[0].expect(t, "the first call", served)
		got[1].expect(t, "the second call", overRate)
	})

	t.Run("the header as people write it", func(t *testing.T) {
		for header, want := range map[string]outcome{
			"bearer  " + tokenOf("shop"): served,
			tokenOf("shop"):              unauthenticated,
			"Basic " + tokenOf("shop"):   unauthenticated,
			"Bearer":                     unauthenticated,
		} {
			get(authorized(t, header), s, "ours:a").expect(t, header, want)
		}
	})
}

func TestOpenStreamsFollowTheCallersFile(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(caller("kept", allRights), caller("narrowed", allRights), caller("revoked", allRights)))
	write := uses["Set"].request([]byte("ours:a"))
	streams := map[string]cachev1.CacheService_MultiplexClient{}
	for _, name := range []string{"kept", "narrowed", "revoked"} {
		streams[name] = openStream(as(t, name), t, s)
	}

	swap(t, s.Server, s.volume, testcluster.Files{"callers.yaml": "callers:\n- name: kept\n  right: [read]\n"}, reloadFailed)
	expectText(t, "the log", s.Logs(), "callers.yaml:3: unknown key")
	for name, stream := range streams {
		exchange(stream, write)[0].expect(t, name+" under a bad file", served)
	}

	swap(t, s.Server, s.volume, callersFile(caller("kept", allRights), caller("narrowed", access.Read), caller("added", allRights)), reloaded)
	_, err := streams["revoked"].Recv()
	outcomeOf(err).expect(t, "the idle stream of a revoked caller", unauthenticated)
	get(as(t, "revoked"), s, "ours:a").expect(t, "a revoked caller", unauthenticated)
	get(as(t, "added"), s, "ours:a").expect(t, "a new caller", served)
	exchange(streams["narrowed"], write)[0].expect(t, "a withdrawn right", forbidden)
	exchange(streams["kept"], write)[0].expect(t, "an unchanged caller", served)
}

func TestNearCacheHitsObeyTheRules(t *testing.T) {
	t.Parallel()
	neighbour := strings.Replace(caller("neighbour", allRights), "ours:", "theirs:", 1)
	s := startGuarded(t, callersFile(
		caller("owner", allRights), caller("writer", access.Write), caller("slow", access.Read, "keys-per-second: 1"), neighbour,
	), "--near-cache", "1MiB")
	s.cluster.Nodes()[0].Do("SET", "ours:hot", "value")
	read := func(name string, times int) outcome {
		_, err := s.MGet(as(t, name), &cachev1.MGetRequest{
			Keys: slices.Repeat(keys("ours:hot"), times), Consistency: cachev1.Consistency_CONSISTENCY_EVENTUAL,
		})
		return outcomeOf(err)
	}
	testcluster.Eventually(t, "a hit", func() bool {
		return read("owner", 1).is(served) && s.Metric("slotgate_near_cache_hits_total") > 0
	})
	read("a stranger", 1).expect(t, "no caller", unauthenticated)
	read("neighbour", 1).expect(t, "another prefix", forbidden)
	read("writer", 1).expect(t, "no right to read", forbidden)
	read("slow", 1000).expect(t, "hits within the rate", served)
	read("slow", 1).expect(t, "a hit past the rate", overRate)
}

func TestTheTokenCommandMakesAnEntryThatWorks(t *testing.T) {
	t.Parallel()
	plain := servertest.Run(t, "", "token")
	odd := servertest.Run(t, "", "token", `"a": #b`, "--prefix", "{é,\\", "--prefix", "x", "--rights", "write, read")
	s := startGuarded(t, testcluster.Files{"callers.yaml": documented(t, "callers:") + plain.Stderr + odd.Stderr})
	for key, made := range map[string]servertest.Result{"my-app:1": plain, "{é,\\1": odd} {
		token := strings.TrimSuffix(made.Stdout, "\n")
		get(authorized(t, "Bearer "+token), s, key).expect(t, key, served)
		get(authorized(t, "Bearer "+token), s, "other").expect(t, "another key", forbidden)
		if strings.Contains(made.Stderr, token) {
			t.Errorf("the entry holds the token:\n%s", made.Stderr)
		}
	}
	for _, misuse := range [][]string{{"token", "--rights", "admin"}, {"token", "--prefix", "cart:*"}, {"token", " "}} {
		if got := servertest.Run(t, "", misuse...); got.Code != 2 || got.Stdout != "" {
			t.Errorf("%q: %+v", misuse, got)
		}
	}
}
