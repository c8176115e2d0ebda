package localcluster

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"strconv"
	"time"
)

// Options describe the nodes to start. The zero value is three primaries.
type Options struct {
	Primaries   int           // 3 if zero
	Replicas    int           // of each primary
	Host        string        // a loopback IP address; 127.0.0.1 if empty
	NodeTimeout time.Duration // the nodes' own default, 15 s, if zero
	Password    string        // of the default user
	TLS         *TLS          // if set, the nodes accept only TLS
	Args        []string      // further arguments of each node, which override the defaults
}

// TLS names the files that nodes use for clients and for each other.
type TLS struct {
	CAFile, CertFile, KeyFile string
	Client                    *tls.Config // for Node.Do
}

func (o Options) validate() error {
	if o.Primaries < 0 || o.Replicas < 0 {
		return fmt.Errorf("cannot start %d primaries with %d replicas each", o.Primaries, o.Replicas)
	}
	if ip, err := netip.ParseAddr(o.Host); err != nil || !ip.IsLoopback() {
		return fmt.Errorf("host %q is not a loopback IP address", o.Host)
	}
	return nil
}

// args returns the command line of n.
func (n *Node) args() []string {
	o := n.cluster.options
	args := []string{
		"--bind", o.Host,
		"--bind-source-addr", o.Host, // peers announce the address that they see
		"--protected-mode", "no", // it knows only 127.0.0.1 and ::1 as loopback
		"--save", "",
		"--repl-diskless-sync-delay", "0",
		"--repl-diskless-load", "swapdb", // no file to sync to a slow disk
		"--repl-ping-replica-period", "1", // an idle replica is listed after the first ping
	}
	port := strconv.Itoa(n.Port)
	if o.TLS == nil {
		args = append(args, "--port", port)
	} else {
		args = append(args, "--port", "0", "--tls-port", port,
			"--tls-cluster", "yes", "--tls-replication", "yes",
			"--tls-ca-cert-file", o.TLS.CAFile, "--tls-cert-file", o.TLS.CertFile, "--tls-key-file", o.TLS.KeyFile)
	}
	if !n.cluster.standalone {
		args = append(args, "--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(n.BusPort))
	}
	if o.NodeTimeout > 0 {
		args = append(args, "--cluster-node-timeout", strconv.FormatInt(o.NodeTimeout.Milliseconds(), 10))
	}
	if o.Password != "" {
		args = append(args, "--requirepass", o.Password, "--masterauth", o.Password)
	}
	return append(args, o.Args...)
}
