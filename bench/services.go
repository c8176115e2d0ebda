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
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// A service is one way to reach a cluster. The report's targets know it by name.
type service struct {
	name  string
	start starter
}

type starter func(context.Context, *testbed) (*endpoint, error)

const earlierName = "earlier"

func (s service) needsEarlierBuild() bool { return strings.HasPrefix(s.name, earlierName) }

var (
	slotgate           = service{"slotgate", variant{}.start}
	withShowKeys       = service{"slotgate-show-keys", variant{flags: []string{"--show-keys"}}.start}
	withNearCache      = service{"slotgate-near-cache", variant{flags: []string{"--near-cache=64MiB"}}.start}
	withCallers        = service{"slotgate-callers", guarded(variant{})}
	earlierWithCallers = service{earlierName + "-callers", guarded(variant{earlier: true})}
	withTracing        = service{"slotgate-tracing", traced{share: "0.01"}.start}
	tracingAll         = service{"slotgate-tracing-all", traced{share: "1"}.start}
	shardKilled        = service{"slotgate-shard-killed", withFault(kill)}
	shardFrozen        = service{"slotgate-shard-frozen", withFault((*localcluster.Node).Freeze)}
	on30Primaries      = service{"slotgate-30-primaries", startWide}
	onReplicas         = service{"slotgate", startReplicated}
	packed             = service{"slotgate-packed", variant{packed: true}.start}
	earlier            = service{earlierName, variant{earlier: true}.start}

	goClient        = service{"slotgate-go-client", throughGoClient(variant{}.start)}
	sampledGoClient = service{goClient.name, throughGoClient(traced{share: "0"}.start)}
	sampledEarlier  = service{earlierName, throughGoClient(traced{variant{earlier: true}, "0"}.start)}

	goRedis      = service{"go-redis", peerOn(peer.GoRedis, false)}
	goRedisAuto  = service{"go-redis-auto", peerOn(peer.GoRedisAuto, false)}
	rueidis      = service{"rueidis", peerOn(peer.Rueidis, false)}
	rueidisTuned = service{"rueidis-tuned", peerOn(peer.Rueidis, true)}

	directGoRedis = service{"direct-go-redis", directly(peer.GoRedis)}
	directRueidis = service{"direct-rueidis", directly(peer.Rueidis)}
)

// An endpoint is a started service.
type endpoint struct {
	server *server // nil for a client that talks to the nodes directly
	cache  cachev1.CacheServiceClient
	packed bool // Gets on a stream are sent as PackedGets
	// lostShard says that one of the primaries is down.
	lostShard bool
	// library, if set, is called in place of cache.
	library reader
	// programClient names the client of a program in another language, and
	// versions is what that program reported.
	programClient, versions string
	// tracking are streams that ask for reports.
	tracking []cachev1.CacheService_MultiplexClient
	// bed is set if it has a cluster of its own.
	bed *testbed
}

func (e *endpoint) isSlotgate() bool { return e.server != nil && e.server.adminAddr != "" }

// A variant is slotgate with something changed from its defaults.
type variant struct {
	seeds       []string // the testbed's cluster if nil
	flags, env  []string
	packed      bool
	earlier     bool // run the earlier build
	dialOptions []grpc.DialOption
}

func (v variant) start(ctx context.Context, bed *testbed) (*endpoint, error) {
	if v.seeds == nil {
		v.seeds = bed.seeds
	}
	args := []string{"serve", "--seeds=" + strings.Join(v.seeds, ","), "--listen=127.0.0.1:0", "--admin-listen=127.0.0.1:0"}
	if bed.profileDir != "" {
		args = append(args, "--pprof")
	}
	binary := bed.slotgate
	if v.earlier {
		binary = bed.earlier
	}
	s, err := bed.startServer(ctx, binary, append(args, v.flags...), v.env)
	if err != nil {
		return nil, err
	}
	e, err := bed.connect(s, v.dialOptions...)
	if err != nil {
		return nil, err
	}
	e.packed = v.packed
	return e, nil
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

func peerOn(library peer.Library, tuned bool) starter {
	return func(ctx context.Context, bed *testbed) (*endpoint, error) {
		self, err := os.Executable()
		if err != nil {
			return nil, err
		}
		args := []string{peerCommand, "-library=" + string(library), "-tuned=" + strconv.FormatBool(tuned)}
		s, err := bed.startServer(ctx, self, append(args, bed.seeds...), nil)
		if err != nil {
			return nil, err
		}
		return bed.connect(s)
	}
}

// servePeer runs in the process that peerOn starts.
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

func directly(library peer.Library) starter {
	return func(_ context.Context, bed *testbed) (*endpoint, error) {
		store, err := library.Open(bed.seeds)
		if err != nil {
			return nil, err
		}
		bed.onClose(store.Close)
		return &endpoint{library: store}, nil
	}
}

// connect gives every server the same tuned gRPC client, on one connection.
func (bed *testbed) connect(s *server, options ...grpc.DialOption) (*endpoint, error) {
	conn, err := grpc.NewClient("passthrough:///"+s.addr, append(options,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(4<<20),
		grpc.WithStaticConnWindowSize(16<<20),
		grpc.WithReadBufferSize(64<<10),
		grpc.WithWriteBufferSize(64<<10),
		grpc.WithDisableRetry(),
		grpc.WithIdleTimeout(0),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(vtcodec.Codec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	)...)
	if err != nil {
		return nil, err
	}
	bed.onClose(conn.Close)
	return &endpoint{server: s, cache: cachev1.NewCacheServiceClient(conn)}, nil
}
