package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/configfile"
)

// seedFlags holds the seeds as text. They are parsed after kong has run, because
// kong's error would quote the whole value, including any password in a URL.
type seedFlags struct {
	Seeds []string `group:"Cluster" required:"" sep:"none" placeholder:"HOST:PORT,…" help:"Node addresses, separated by commas. One reachable node is enough. redis:// and rediss:// URLs also work, with a database number outside cluster mode."`

	SentinelPrimary string `group:"Sentinel" placeholder:"NAME" help:"Treat the seeds as sentinels, and serve the primary that they monitor under this name."`
}

func (f *seedFlags) seeds() (discovery.Seeds, error) {
	seeds, err := discovery.ParseSeeds(strings.Join(f.Seeds, ","))
	if f.SentinelPrimary != "" {
		seeds, err = discovery.ParseSentinelSeeds(strings.Join(f.Seeds, ","), f.SentinelPrimary)
	}
	if err != nil {
		return seeds, misuse{fmt.Errorf("--seeds: %w", err)}
	}
	return seeds, nil
}

// dialFlags say how to reach the nodes and log in.
type dialFlags struct {
	Remap               []string      `group:"Cluster" sep:"none" placeholder:"FROM=TO,…" help:"Connect to TO when a node announces the address FROM, such as behind NAT. Ports are optional."`
	DialTimeout         time.Duration `group:"Cluster" default:"2s" help:"The time limit for connecting to a node and logging in."`
	ClientName          string        `group:"Cluster" default:"slotgate" help:"The connection name that CLIENT LIST shows."`
	ClusterUser         string        `group:"Cluster" placeholder:"NAME" help:"The ACL user."`
	ClusterPasswordFile string        `group:"Cluster" placeholder:"FILE" help:"A file that holds the password. Or put the password in SLOTGATE_CLUSTER_PASSWORD."`
	ClusterTLS          *bool         `group:"Cluster" help:"Connect over TLS. rediss:// and the flags below imply it."`
	ClusterCAFile       string        `group:"Cluster" name:"cluster-ca-file" placeholder:"FILE" help:"The CA certificates to trust, instead of the system's."`
	ClusterCertFile     string        `group:"Cluster" placeholder:"FILE" help:"A client certificate, for nodes that require one."`
	ClusterKeyFile      string        `group:"Cluster" placeholder:"FILE" help:"The private key of the client certificate."`
	ClusterServerName   string        `group:"Cluster" placeholder:"NAME" help:"The name to expect in every node's certificate."`
	sentinelLoginFlags
}

// dialer returns a dialer that reloads its password and TLS files until ctx ends.
func (f *dialFlags) dialer(ctx context.Context, watcher *configfile.Watcher, seeds discovery.Seeds) (*cluster.Dialer, error) {
	remap, err := discovery.ParseRemap(strings.Join(f.Remap, ","))
	switch {
	case err != nil:
		return nil, misuse{fmt.Errorf("--remap: %w", err)}
	case f.DialTimeout <= 0:
		return nil, misuse{errors.New("--dial-timeout must be positive")}
	case strings.ContainsFunc(f.ClientName, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, misuse{errors.New("--client-name: the nodes accept only ASCII without spaces")}
	}
	d := &cluster.Dialer{Timeout: f.DialTimeout, Remap: remap, ClientName: f.ClientName, User: f.ClusterUser, Database: seeds.Database}
	if d.Password, err = passwordSource(ctx, watcher, "--cluster-password-file", f.ClusterPasswordFile, "SLOTGATE_CLUSTER_PASSWORD"); err != nil {
		return nil, err
	}
	if d.Sentinel, err = f.sentinel(ctx, watcher, seeds.SentinelPrimary); err != nil {
		return nil, err
	}

	files := configfile.TLSFiles{CA: f.ClusterCAFile, Cert: f.ClusterCertFile, Key: f.ClusterKeyFile}
	implied := seeds.TLS || files != (configfile.TLSFiles{}) || f.ClusterServerName != ""
	if implied && f.ClusterTLS != nil && !*f.ClusterTLS {
		watcher.Log.Warn("--cluster-tls (SLOTGATE_CLUSTER_TLS) is false, but TLS is used: rediss://, a CA file, a client certificate or a server name implies it")
	}
	if implied || f.ClusterTLS != nil && *f.ClusterTLS {
		d.ServerName = f.ClusterServerName
		if d.TLS, err = configfile.ClientTLS(ctx, watcher, files); err != nil {
			return nil, fmt.Errorf("TLS to the cluster: %w", err)
		}
	}
	return d, nil
}
