package security

import (
	"encoding/json"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestEveryCallIsAttributedToItsCaller(t *testing.T) {
	t.Parallel()
	traces, volume := servertest.StartCollector(t), testcluster.Mount(t, callersFile(caller("shop", allRights), caller("idle", allRights)))
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 1})
	s := servertest.Start(t, servertest.Options{
		Args: cluster.Flags("--callers-file", volume.Path("callers.yaml"), "--script-dir", scriptDir(t), "--log-calls"),
		Env:  []string{"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + traces.Addr, "OTEL_TRACES_SAMPLER=always_on"},
	})
	calls := 0
	forEachUse(t, func(t *testing.T, route route, use use) {
		cluster.Nodes()[0].Do("FLUSHALL")
		route.send(as(t, "shop"), s.Conn, use.request(keys("ours:{t}")...)).expect(t, "its own key", served)
		route.send(as(t, "shop"), s.Conn, use.request(keys("theirs:{t}")...)).expect(t, "another's key", forbidden)
		calls++
	})
	get(as(t, "a stranger"), s, "ours:a").expect(t, "a stranger", unauthenticated)
	for series, want := range map[string]int{
		"slotgate_caller_calls_total caller=shop outcome=OK": calls, "slotgate_caller_calls_total outcome=FORBIDDEN": calls,
		"slotgate_caller_calls_total": 2 * calls, "slotgate_caller_call_duration_seconds caller=shop": 2 * calls,
	} {
		expectMetric(t, s, series, want)
	}

	s.Terminate()
	logged, traced := 0, 0
	for line := range strings.Lines(s.Logs()) {
		if strings.Contains(line, "finished call") && strings.Contains(line, `"caller":"shop"`) && !strings.Contains(line, `"grpc.method":"Multiplex"`) {
			logged++
		}
	}
	for _, span := range traces.Spans() {
		for _, attribute := range span.Attributes {
			if attribute.Key == "slotgate.caller" && attribute.Value.GetStringValue() == "shop" {
				traced++
			}
		}
	}
	if logged != 2*calls || traced != 2*calls {
		t.Errorf("of %d calls, %d lines of the log and %d spans name the caller", 2*calls, logged, traced)
	}
}

// expectMetric takes a family and its labels, separated by spaces.
func expectMetric(t *testing.T, s *servertest.Server, series string, want int) {
	t.Helper()
	words := strings.Fields(series)
	if got := s.Metric(words[0], words[1:]...); got != float64(want) {
		t.Errorf("%s is %v, want %d", series, got, want)
	}
}

func TestEachCallersKeysAndBytesAreCounted(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(
		caller("unary", allRights, "max-value-size: 100", "max-ttl: 1h"), caller("streaming", allRights, "max-value-size: 100", "max-ttl: 1h"), caller("a-quiet-one", allRights)))
	value, stream := make([]byte, 100), openStream(as(t, "streaming"), t, s)
	for _, request := range []proto.Message{
		storing(value, nil)[0], storing(append(value, 0), nil)[0], uses["MGet"].request(ourKey, []byte("ours:missing")),
		uses["GetOrLease"].request(ourKey), uses["Execute of a read"].request(ourKey),
	} {
		exchange(stream, request)
		routes(t)[strings.TrimSuffix(string(request.ProtoReflect().Descriptor().Name()), "Request")].send(as(t, "unary"), s.Conn, request)
	}
	get(as(t, "unary"), s, string(ourKey))
	check(t, stream.Send(&cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{{Keys: [][]byte{ourKey}}}}))
	_, err := stream.Recv()
	check(t, err)

	for _, name := range []string{"unary", "streaming"} {
		for series, want := range map[string]int{
			"calls_total outcome=OK": 5, "calls_total outcome=TOO_LARGE": 1, "keys_total": 6, "hits_total": 3, "misses_total": 1,
			"read_bytes_total": 400, "written_bytes_total": 106, "refusals_total limit=max-value-size": 1, "refusals_total": 1, "shortened_ttls_total": 1,
		} {
			expectMetric(t, s.Server, "slotgate_caller_"+series+" caller="+name, want)
		}
	}
	expectMetric(t, s.Server, "slotgate_caller_streams caller=streaming", 1)
	expectMetric(t, s.Server, "slotgate_caller_streams", 1)

	testcluster.Eventually(t, "the busiest caller to come first on the status page", func() bool {
		exchange(stream, storing(value, nil)[0], storing(append(value, 0), nil)[0])
		var report struct {
			Callers []struct {
				Name     string
				Written  float64            `json:"written_bytes_per_second"`
				Refusals map[string]float64 `json:"refusals_per_second"`
			}
		}
		_, page := s.Admin("/status.json")
		check(t, json.Unmarshal([]byte(page), &report))
		return len(report.Callers) == 3 && report.Callers[0].Name == "streaming" && report.Callers[0].Written > 0 && report.Callers[0].Refusals["max-value-size"] > 0
	})

	swap(t, s.Server, s.volume, callersFile(caller("unary", allRights)), reloaded)
	expectMetric(t, s.Server, "slotgate_caller_keys_total", 6) // One caller's count stays, and the other's series are gone.
}
