package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/configfile"
)

// seedFlags are parsed after kong, which would quote a bad variable in its
// error, password and all.
type seedFlags struct {
	Seeds []string `group:"Cluster" required:"" sep:"none" placeholder:"HOST:PORT,…" help:"Some nodes of the cluster; one live one is enough. redis:// and rediss:// URLs work too."`
}

func (f *seedFlags) seeds() (cluster.Seeds, error) {
	seeds, err := cluster.ParseSeeds(strings.Join(f.Seeds, ","))
	if err != nil {
		return seeds, misuse{fmt.Errorf("--seeds: %w", err)}
	}
	return seeds, nil
}

// dialFlags say how to reach the nodes and log in.
type dialFlags struct {
	Remap               []string      `group:"Cluster" sep:"none" placeholder:"FROM=TO,…" help:"Dial TO for the node that announces FROM, as behind NAT. Ports may be left out."`
	DialTimeout         time.Duration `group:"Cluster" default:"2s" help:"How long connecting and logging in may take."`
	ClientName          string        `group:"Cluster" default:"slotgate" help:"The name in the nodes' CLIENT LIST."`
	ClusterUser         string        `group:"Cluster" placeholder:"NAME" help:"The ACL user."`
	ClusterPasswordFile string        `group:"Cluster" placeholder:"FILE" help:"A file with its password. Or set SLOTGATE_CLUSTER_PASSWORD to the password."`
	ClusterTLS          bool          `group:"Cluster" help:"Connect over TLS. rediss:// and the flags below imply it."`
	ClusterCAFile       string        `group:"Cluster" name:"cluster-ca-file" placeholder:"FILE" help:"The authorities to trust, in place of the system's."`
	ClusterCertFile     string        `group:"Cluster" placeholder:"FILE" help:"A client certificate to show the nodes."`
	ClusterKeyFile      string        `group:"Cluster" placeholder:"FILE" help:"Its private key."`
	ClusterServerName   string        `group:"Cluster" placeholder:"NAME" help:"The name to expect in every node's certificate."`
}

// dialer follows the files of the flags until ctx ends.
func (f *dialFlags) dialer(ctx context.Context, log *slog.Logger, seeds cluster.Seeds) (*cluster.Dialer, error) {
	password := os.Getenv("SLOTGATE_CLUSTER_PASSWORD")
	remap, err := cluster.ParseRemap(strings.Join(f.Remap, ","))
	switch {
	case err != nil:
		return nil, misuse{fmt.Errorf("--remap: %w", err)}
	case f.DialTimeout <= 0:
		return nil, misuse{errors.New("--dial-timeout must be positive")}
	case strings.ContainsFunc(f.ClientName, func(r rune) bool { return r <= ' ' || r > '~' }):
		return nil, misuse{errors.New("--client-name: the nodes take only ASCII without spaces")}
	case password != "" && f.ClusterPasswordFile != "":
		return nil, misuse{errors.New("give either --cluster-password-file or SLOTGATE_CLUSTER_PASSWORD, not both")}
	}
	d := &cluster.Dialer{
		Timeout: f.DialTimeout, Remap: remap, ClientName: f.ClientName,
		User: f.ClusterUser, Password: func() string { return password },
	}
	if f.ClusterPasswordFile != "" {
		secret, err := configfile.Secret(ctx, log, f.ClusterPasswordFile)
		if err != nil {
			return nil, fmt.Errorf("--cluster-password-file: %w", err)
		}
		d.Password = secret.Get
	}

	files := configfile.TLSFiles{CA: f.ClusterCAFile, Cert: f.ClusterCertFile, Key: f.ClusterKeyFile}
	if seeds.TLS || f.ClusterTLS || files != (configfile.TLSFiles{}) || f.ClusterServerName != "" {
		d.ServerName = f.ClusterServerName
		if d.TLS, err = configfile.ClientTLS(ctx, log, files); err != nil {
			return nil, fmt.Errorf("TLS to the cluster: %w", err)
		}
	}
	return d, nil
}
