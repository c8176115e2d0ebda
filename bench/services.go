package main

import (
	"context"
	"flag"
	"log/slog"
	"math"
	"os"
	"strconv"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/peer"
	"github.com/slotgate/slotgate/bench/vtcodec"
)

// A service is one way to reach a cluster. The report's targets know it by name.
type service struct {
	name  string
	start func(context.Context, *testbed) (*endpoint, error)
}

var (
	slotgate      = service{"slotgate", variant{}.start}
	withShowKeys  = service{"slotgate-show-keys", variant{flags: []string{"--show-keys"}}.start}
	withNearCache = service{"slotgate-near-cache", variant{flags: []string{"--near-cache=64MiB"}}.start}
	withTracing   = service{"slotgate-tracing", startTracing}
	withTLS       = service{"slotgate-tls", secured{}.start}
	withToken     = service{"slotgate-tls-token", secured{token: true}.start}
	on30Primaries = service{"slotgate-30-primaries", startWide}
	onReplicas    = service{"slotgate", startReplicated}

	goRedis      = service{"go-redis", peerOn(peer.GoRedis, false)}
	goRedisAuto  = service{"go-redis-auto", peerOn(peer.GoRedisAuto, false)}
	rueidis      = service{"rueidis", peerOn(peer.Rueidis, false)}
	rueidisTuned = service{"rueidis-tuned", peerOn(peer.Rueidis, true)}
	noCluster    = service{"no-cluster", peerOn(peer.NoCluster, true)}

	directGoRedis = service{"direct-go-redis", directly(peer.GoRedis)}
	directRueidis = service{"direct-rueidis", directly(peer.Rueidis)}
)

// An endpoint is a started service: a server and a client of it, or else a
// library inside this process.
type endpoint struct {
	server *server
	cache  cachev1.CacheServiceClient
	direct peer.Store
}

func (e *endpoint) isSlotgate() bool { return e.server != nil && e.server.adminAddr != "" }

// A variant is slotgate with something changed from its defaults.
type variant struct {
	seeds      []string // the testbed's cluster if nil
	flags, env []string
	dial       []grpc.DialOption
}

func (v variant) start(ctx context.Context, bed *testbed) (*endpoint, error) {
	if v.seeds == nil {
		v.seeds = bed.cluster.Seeds()
	}
	args := []string{"serve", "--seeds=" + strings.Join(v.seeds, ","), "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0"}
	if bed.profileDir != "" {
		args = append(args, "--pprof")
	}
	s, err := bed.startServer(ctx, bed.slotgate, append(args, v.flags...), v.env)
	if err != nil {
		return nil, err
	}
	return bed.connect(s, v.dial...)
}

func startWide(ctx context.Context, bed *testbed) (*endpoint, error) {
	cluster, err := bed.startCluster(ctx, 30, 0, small)
	if err != nil {
		return nil, err
	}
	return variant{seeds: cluster.Seeds()}.start(ctx, bed)
}

// peerCommand is the first argument of this program when it runs as a peer.
const peerCommand = "peer"

func peerOn(library peer.Library, tuned bool) func(context.Context, *testbed) (*endpoint, error) {
	return func(ctx context.Context, bed *testbed) (*endpoint, error) {
		self, err := os.Executable()
		if err != nil {
			return nil, err
		}
		args := []string{peerCommand, "-library=" + string(library), "-tuned=" + strconv.FormatBool(tuned)}
		s, err := bed.startServer(ctx, self, append(args, bed.cluster.Seeds()...), nil)
		if err != nil {
			return nil, err
		}
		return bed.connect(s)
	}
}

// servePeer is the other side of peerOn.
func servePeer(args []string) error {
	flags := flag.NewFlagSet(peerCommand, flag.ExitOnError)
	library := flags.String("library", "", "the client library")
	tuned := flags.Bool("tuned", false, "tune gRPC and the garbage collector")
	_ = flags.Parse(args) // exits on an error
	store, err := peer.Library(*library).Open(flags.Args())
	if err != nil {
		return err
	}
	return peer.Serve(store, *tuned, slog.New(slog.NewJSONHandler(os.Stderr, nil)))
}

func directly(library peer.Library) func(context.Context, *testbed) (*endpoint, error) {
	return func(_ context.Context, bed *testbed) (*endpoint, error) {
		store, err := library.Open(bed.cluster.Seeds())
		if err != nil {
			return nil, err
		}
		bed.onClose(store.Close)
		return &endpoint{direct: store}, nil
	}
}

// connect gives every server the same lean client, on one connection.
func (bed *testbed) connect(s *server, options ...grpc.DialOption) (*endpoint, error) {
	conn, err := grpc.NewClient("passthrough:///"+s.addr, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(4 << 20),
		grpc.WithStaticConnWindowSize(16 << 20),
		grpc.WithReadBufferSize(64 << 10),
		grpc.WithWriteBufferSize(64 << 10),
		grpc.WithDisableRetry(),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(vtcodec.Codec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	}, options...)...)
	if err != nil {
		return nil, err
	}
	bed.onClose(conn.Close)
	return &endpoint{server: s, cache: cachev1.NewCacheServiceClient(conn)}, nil
}
