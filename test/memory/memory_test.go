// Package memory checks that the built server stays within the memory limit of
// its manifests, whatever its callers do.
package memory

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// budget is the default of --max-inflight-bytes.
const budget = 256 << 20

// limitForFewClients is the container's limit that docs/memory.md gives for a server with
// few clients and no local caches, as under the loads here.
const limitForFewClients = 1 << 30

func TestTheManifestsLimitCoversTheDocumentedSum(t *testing.T) {
	page, err := os.ReadFile("../../docs/memory.md")
	if err != nil {
		t.Fatal(err)
	}
	var sum int64
	for _, row := range regexp.MustCompile(`(?m)^\| [^*|]+ \|.*\| (\d+) MiB \|$`).FindAllSubmatch(page, -1) {
		mib, _ := strconv.ParseInt(string(row[1]), 10, 64) // It is digits.
		sum += mib
	}
	if want := fmt.Sprintf("**%d,%03d MiB**", sum/1000, sum%1000); !strings.Contains(string(page), want) {
		t.Errorf("the page does not give the sum of its parts, %s", want)
	}
	if limit := manifestLimit(t); limit < sum<<20*3/2 {
		t.Errorf("the limit of %d MiB is less than 1.5 times %d MiB", limit>>20, sum)
	}
}

func manifestLimit(t *testing.T) int64 {
	manifest, err := os.ReadFile("../../deploy/k8s/base/deployment.yaml")
	match := regexp.MustCompile(`limits:\s+memory: (\d+)Gi`).FindSubmatch(manifest)
	if err != nil || match == nil {
		t.Fatalf("the manifest has no memory limit in Gi: %v", err)
	}
	gib, _ := strconv.ParseInt(string(match[1]), 10, 64) // It is digits.
	return gib << 30
}

type server struct {
	*servertest.Server
	loadedNode *testcluster.Node
	goodKey    string
}

// startServer starts a server with the default limits, and the callers "good" and "bad".
func startServer(t *testing.T) server {
	c := testcluster.Start(t, testcluster.Options{Primaries: 2, NodeTimeout: time.Hour})
	node, other := c.Primaries()[0], c.Primaries()[1]
	if c.Owner(tag) != node {
		node, other = other, node
	}
	for key, size := range map[string]int{smallKey: smallSize, mediumKey: mediumSize, largeKey: largeSize} {
		node.Do("SETRANGE", key, strconv.Itoa(size-1), "x")
	}
	node.Do(append([]string{"RPUSH", listKey}, slices.Repeat([]string{"x"}, 100_000)...)...)
	for i := range 200 {
		node.Do("SET", fmt.Sprint(longKeys, i, strings.Repeat("x", 8<<10)), "x")
	}
	callers := []byte("callers:\n")
	for _, name := range []string{"good", "bad"} {
		callers = fmt.Appendf(callers, "- {name: %s, token-hashes: [sha256:%x], prefixes: [''], rights: [read, write, arbitrary-scripts, commands, scan]}\n",
			name, sha256.Sum256([]byte(name)))
	}
	file := testcluster.Mount(t, testcluster.Files{"callers.yaml": string(callers)}).Path("callers.yaml")
	options := servertest.Options{Args: c.Flags("--callers-file", file, "--default-timeout=20s"), Plain: true}
	return server{servertest.Start(t, options), node, c.KeyOn(other, "good")}
}

// A load is RPCs that are alike, on one connection.
type load struct {
	token, method string
	message       message
	count         int
	behavior      behavior
}

const multiplex = cachev1.CacheService_Multiplex_FullMethodName

// everyRPC sends each heavy request in each way: unary and on Multiplex, plain and
// compressed, by clients that read and that do not.
func everyRPC(t *testing.T) (loads []load, offered int) {
	add := func(method string, request proto.Message) {
		for _, gzipped := range []bool{false, true} {
			m := encode(t, request, gzipped)
			loads = append(loads, load{"bad", method, m, 3, reads}, load{"bad", method, m, 2, neverReads})
			offered += 5 * proto.Size(request)
		}
	}
	requests := heavyRequests()
	for i := range service.Methods().Len() {
		name := service.Methods().Get(i).Name()
		for _, request := range requests[name] {
			add(fmt.Sprintf("/%s/%s", service.FullName(), name), request)
			if carried := multiplexed(request); carried != nil {
				add(multiplex, carried)
			}
		}
	}
	return loads, offered
}

// floods are loads of which each would exceed the limit by itself, if it were not counted.
func floods(t *testing.T) []load {
	const mset, get = cachev1.CacheService_MSet_FullMethodName, cachev1.CacheService_Get_FullMethodName
	bomb, packed := encode(t, largeMSet(), true), &cachev1.PackedGets{Keys: slices.Repeat(words(mediumKey), 1000)}
	describe := encode(t, &reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: string(service.FullName())},
	}, false)
	describe.data = slices.Repeat(describe.data, 5000)
	return []load{
		{"bad", mset, bomb, 32, reads},
		{"unknown", mset, bomb, 32, reads},
		{"unknown", healthpb.Health_Check_FullMethodName, bomb, 32, reads},
		{"unknown", healthpb.Health_Watch_FullMethodName, encode(t, new(healthpb.HealthCheckRequest), false), 500, neverReads},
		{"unknown", reflectionpb.ServerReflection_ServerReflectionInfo_FullMethodName, describe, 100, neverReads},
		{"bad", multiplex, encode(t, multiplexed(largeMSet()), false), 32, reads},
		{"bad", multiplex, encode(t, gets(smallKey, 500), false), 120, neverReads},
		{"bad", multiplex, encode(t, &cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{packed}}, false), 32, neverReads},
		{"bad", get, encode(t, &cachev1.GetRequest{Key: []byte(mediumKey)}, false), 3000, neverReads},
		{"bad", cachev1.CacheService_Set_FullMethodName, encode(t, &cachev1.SetRequest{Key: []byte(tag), Value: make([]byte, largeSize)}, false), 100, stopsSending},
	}
}

func TestMemoryIsBoundedAndAGoodCallerIsServed(t *testing.T) {
	if testing.Short() {
		t.Skip("it loads the machine for about half a minute")
	}
	mixed, offered := everyRPC(t)
	if offered < 10*budget {
		t.Fatalf("the requests add up to only %d MiB", offered>>20)
	}
	flooding := floods(t)
	// Whichever load comes first gets most of the budget, so each half comes first once.
	for name, loads := range map[string][]load{"every RPC first": slices.Concat(mixed, flooding), "floods first": slices.Concat(flooding, mixed)} {
		t.Run(name, func(t *testing.T) { checkUnder(t, loads) })
	}
}

func checkUnder(t *testing.T, loads []load) {
	s := startServer(t)
	var calls sync.WaitGroup
	defer calls.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	good := metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer good")

	startLeaseWaiters(good, t, s, newClient(ctx, t, &calls, s.Addr, "bad"))
	for _, l := range loads {
		newClient(ctx, t, &calls, s.Addr, l.token).start(l.count, l.method, l.message, l.behavior)
	}
	s.loadedNode.Do("SET", leasedKey, strings.Repeat("x", 1<<20))
	var peakInflight float64
	// The stalled clients stay connected: the server must free their memory by itself.
	for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(50 * time.Millisecond) {
		beServed(good, t, s)
		inflight := s.Metric("slotgate_inflight_bytes")
		if peakInflight = max(peakInflight, inflight); inflight == 0 && s.Metric("slotgate_streams") == 0 {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("%.0f bytes are still held", inflight)
		}
	}
	t.Logf("at most %.0f MiB were in flight, and %d MiB resident", peakInflight/(1<<20), s.PeakRSS()>>20)
	if peakInflight < budget/2 || s.PeakRSS() > limitForFewClients {
		t.Error("the load was not counted, or took more than the memory limit")
	}
}

// startLeaseWaiters makes 2,000 calls wait for leasedKey.
func startLeaseWaiters(good context.Context, t *testing.T, s server, bad client) {
	const waiters = 2000
	request := &cachev1.GetOrLeaseRequest{Key: []byte(leasedKey), LeaseTtl: durationpb.New(time.Hour)}
	if _, err := s.GetOrLease(good, request); err != nil {
		t.Fatal(err)
	}
	bad.start(waiters, cachev1.CacheService_GetOrLease_FullMethodName, encode(t, request, false), neverReads)
	testcluster.Eventually(t, "the calls to wait", func() bool { return s.Metric("slotgate_inflight_calls") == waiters })
}

// beServed makes small calls, unary and multiplexed, none of which may fail.
func beServed(ctx context.Context, t *testing.T, s server) {
	t.Helper()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if _, err := s.Set(ctx, &cachev1.SetRequest{Key: []byte(s.goodKey), Value: make([]byte, smallSize)}); err != nil {
		t.Fatalf("the good caller's Set: %v", err)
	}
	stream, err := s.Multiplex(ctx)
	if err == nil {
		_ = stream.Send(gets(s.goodKey, 1)) // Recv returns the cause of a failure.
		_ = stream.CloseSend()
		var response *cachev1.MultiplexResponse
		if response, err = stream.Recv(); err == nil && len(response.Replies[0].GetGet().GetValue()) != smallSize {
			t.Fatalf("the good caller's Get: %v", response.Replies[0].GetError())
		}
		_, _ = stream.Recv() // The end of the stream.
	}
	if err != nil {
		t.Fatalf("the good caller's stream: %v", err)
	}
}
