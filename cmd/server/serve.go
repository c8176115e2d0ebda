package main

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
	"github.com/slotgate/slotgate/internal/server"
	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/tracking"
)

type serveCmd struct {
	seedFlags
	serverFlags
}

func (c *serveCmd) Run(ctx context.Context) error {
	signal.Ignore(syscall.SIGHUP) // Operators send it to reload files, but files are reloaded automatically.
	seeds, err := c.seeds()
	if err != nil {
		return err
	}
	s, err := c.newServer(ctx, seeds)
	if err != nil {
		return err
	}
	return s.Run(ctx)
}

// serverFlags are the flags that serve and dev share. No flag may be called port or
// service-host: Kubernetes sets those variables for a Service named slotgate.
type serverFlags struct {
	dialFlags
	Connections     int           `group:"Cluster" default:"1" help:"How many connections to each primary share its small reads, and how many each kind of small write."`
	RefreshInterval time.Duration `group:"Cluster" default:"5s" help:"How often to refresh the topology. Redirects and failures also cause a refresh."`

	Listen           string        `group:"Serving" default:"127.0.0.1:50051" help:"The gRPC address: HOST:PORT, or unix:///PATH for a socket."`
	AdminListen      string        `group:"Serving" default:"127.0.0.1:8051" help:"The address of the status page, /metrics, /livez and /readyz."`
	ScriptDir        string        `group:"Serving" placeholder:"DIR" help:"A directory of named scripts, NAME.lua. Changes apply without a restart."`
	DrainDelay       time.Duration `group:"Serving" default:"0s" help:"How long to keep serving after SIGTERM, while /readyz fails."`
	MaxConnectionAge time.Duration `group:"Serving" default:"30m" help:"Ask clients to reconnect after this long, so that they find new servers. 0 for never."`

	TLSCertFile     string `group:"Callers" name:"tls-cert-file" placeholder:"FILE" help:"Serve gRPC over TLS, with this certificate."`
	TLSKeyFile      string `group:"Callers" name:"tls-key-file" placeholder:"FILE" help:"The private key of the certificate."`
	TLSClientCAFile string `group:"Callers" name:"tls-client-ca-file" placeholder:"FILE" help:"Require a client certificate signed by one of these CAs."`
	CallersFile     string `group:"Callers" placeholder:"FILE" help:"A file that lists the callers and their rights. Without it, anyone may do anything."`
	kubernetesFlags

	TrackingMemory size `group:"Local caches" default:"64MiB" help:"Memory for the keys that callers keep in their local caches. 0 turns those caches off."`

	NearCache       size          `group:"Eventual reads" default:"0" help:"Memory for recent reads, such as 64MiB. 0 for none."`
	NearCacheMaxAge time.Duration `group:"Eventual reads" default:"1m" help:"The longest time that an entry of the near cache or a local cache is used, even if no node reports a change."`
	MaxReplicaLag   time.Duration `group:"Eventual reads" default:"10s" help:"Stop reading from a replica that has lost its primary for this long."`
	Zone            string        `group:"Eventual reads" placeholder:"NAME" help:"Prefer nodes that report this availability zone."`

	MaxKeySize       size          `group:"Limits" default:"64KiB" help:"The longest key."`
	MaxValueSize     size          `group:"Limits" default:"16MiB" help:"The largest value, written or read."`
	MaxScriptSize    size          `group:"Limits" default:"1MiB" help:"The longest script."`
	MaxBatchKeys     int           `group:"Limits" default:"100000" help:"The most keys in a call."`
	MaxRequestSize   size          `group:"Limits" default:"64MiB" help:"The largest request."`
	MaxResponseSize  size          `group:"Limits" default:"64MiB" help:"The largest response."`
	MaxNodeQueue     size          `group:"Limits" default:"64MiB" help:"The most bytes of commands that may wait for one node."`
	MaxInflightCalls int           `group:"Limits" default:"32768" help:"The most calls in flight."`
	MaxInflightBytes size          `group:"Limits" default:"256MiB" help:"The most bytes of requests and responses in flight."`
	DefaultTimeout   time.Duration `group:"Limits" default:"3s" help:"The deadline of a call that has none."`

	LogLevel  slog.Level `group:"Observing" default:"info" help:"One of debug, info, warn and error."`
	LogFormat string     `group:"Observing" default:"auto" enum:"auto,text,json" help:"text, json, or auto: text on a terminal."`
	LogCalls  bool       `group:"Observing" help:"Log every call. By default only a sample of the failures is logged."`
	ShowKeys  bool       `group:"Observing" help:"Show the names of the most used keys on the status page."`
	Pprof     bool       `group:"Observing" help:"Serve /debug/pprof/ on the admin port."`

	warnings []warning
}

func (f *serverFlags) keepWarnings(warnings []warning) { f.warnings = warnings }

func (f *serverFlags) Validate() error {
	return checkBounds(
		positive("--connections", f.Connections), positive("--refresh-interval", f.RefreshInterval),
		notNegative("--drain-delay", f.DrainDelay), notNegative("--max-connection-age", f.MaxConnectionAge),
		positive("--near-cache-max-age", f.NearCacheMaxAge), notNegative("--max-replica-lag", f.MaxReplicaLag),
		positive("--max-key-size", f.MaxKeySize), positive("--max-value-size", f.MaxValueSize),
		positive("--max-script-size", f.MaxScriptSize), positive("--max-batch-keys", f.MaxBatchKeys),
		positive("--max-request-size", f.MaxRequestSize), positive("--max-response-size", f.MaxResponseSize),
		positive("--max-node-queue", f.MaxNodeQueue), positive("--max-inflight-calls", f.MaxInflightCalls),
		positive("--max-inflight-bytes", f.MaxInflightBytes), positive("--default-timeout", f.DefaultTimeout),
		addressOrSocket("--listen", f.Listen), address("--admin-listen", f.AdminListen),
		bound{"--tracking-memory", "be 0, or a size of at least 64KiB, such as 64MiB", f.TrackingMemory == 0 || f.TrackingMemory >= 64<<10},
		bound{"--near-cache", "be 0, or a size of at least 64KiB, such as 64MiB", f.NearCache == 0 || f.NearCache >= 64<<10},
		bound{"--max-request-size and --max-response-size", "be under 2GiB, gRPC's own limit", max(f.MaxRequestSize, f.MaxResponseSize) <= math.MaxInt32},
	)
}

// newServer opens a server. Its files are reloaded even after ctx ends, because
// it still makes and accepts connections while it drains.
func (f *serverFlags) newServer(ctx context.Context, seeds discovery.Seeds) (*server.Server, error) {
	ctx = context.WithoutCancel(ctx)
	signal.Ignore(syscall.SIGPIPE) // It would end the server when the reader of its log exits.
	output := server.NewLogOutput(os.Stderr)
	defer output.Flush()
	log := server.NewLogger(output, f.LogFormat, f.LogLevel)
	server.CaptureLibraryLogs(log)
	server.TuneGC(log)
	config, err := f.load(ctx, log, seeds)
	if err != nil {
		return nil, err
	}
	config.LogOutput = output
	if callers := config.Service.Callers; callers != nil {
		go callers.FollowSigningKeys(ctx)
	}
	return server.New(ctx, *config)
}

// load logs the warnings, and reads the files.
func (f *serverFlags) load(ctx context.Context, log *slog.Logger, seeds discovery.Seeds) (_ *server.Config, err error) {
	logWarnings(log, f.warnings)
	config := f.config(log, seeds)
	for _, w := range f.warnings {
		if w.opens {
			config.OpenBecause = append(config.OpenBecause, w.text)
		}
	}
	if config.Cluster.Dialer, err = f.dialer(ctx, config.Files, seeds); err != nil {
		return nil, err
	}
	if files := (configfile.TLSFiles{Cert: f.TLSCertFile, Key: f.TLSKeyFile, CA: f.TLSClientCAFile}); files != (configfile.TLSFiles{}) {
		if config.TLS, err = configfile.ServerTLS(ctx, config.Files, files); err != nil {
			return nil, fmt.Errorf("TLS for callers: %w", err)
		}
	}
	if f.CallersFile != "" {
		if config.Service.Callers, err = f.openCallers(ctx, config.Files); err != nil {
			return nil, err
		}
	}
	if f.ScriptDir != "" {
		if config.Service.Scripts, err = service.WatchScripts(ctx, config.Files, f.ScriptDir, int(f.MaxScriptSize)); err != nil {
			return nil, fmt.Errorf("--script-dir: %w", err)
		}
	}
	return &config, nil
}

func (f *serverFlags) openCallers(ctx context.Context, watcher *configfile.Watcher) (*access.Registry, error) {
	accounts, err := f.verifier(watcher)
	if err != nil {
		return nil, err
	}
	callers, err := access.Open(ctx, watcher, f.CallersFile, accounts)
	if err != nil {
		return nil, fmt.Errorf("--callers-file: %w", err)
	}
	if callers.NamesCertificates() && f.TLSClientCAFile == "" {
		watcher.Log.Warn("the callers file names certificates, but without --tls-client-ca-file no client is asked for one")
	}
	return callers, nil
}

func (f *serverFlags) config(log *slog.Logger, seeds discovery.Seeds) server.Config {
	return server.Config{
		Version: release(), Log: log, Files: &configfile.Watcher{Log: log},
		Listen: f.Listen, AdminListen: f.AdminListen,
		DrainDelay: f.DrainDelay, MaxConnectionAge: f.MaxConnectionAge,
		Zone: f.Zone, Pprof: f.Pprof, ShowKeys: f.ShowKeys,
		Cluster: discovery.Config{
			Seeds: seeds.Addrs, RefreshInterval: f.RefreshInterval,
			Config: cluster.Config{Connections: f.Connections, MaxQueueBytes: int64(f.MaxNodeQueue), MaxReplicaLag: f.MaxReplicaLag},
		},
		Tracking: tracking.Config{Bytes: int64(f.TrackingMemory), MaxAge: f.NearCacheMaxAge},
		Near:     nearcache.Config{Bytes: int64(f.NearCache), MaxAge: f.NearCacheMaxAge},
		Service: service.Config{
			LogCalls: f.LogCalls,
			Limits: service.Limits{
				KeySize: int(f.MaxKeySize), ValueSize: int(f.MaxValueSize), ScriptSize: int(f.MaxScriptSize),
				BatchKeys: f.MaxBatchKeys, RequestSize: int(f.MaxRequestSize), ResponseSize: int(f.MaxResponseSize),
				InflightCalls: int64(f.MaxInflightCalls), InflightBytes: int64(f.MaxInflightBytes),
				DefaultTimeout: f.DefaultTimeout,
			},
		},
	}
}
