package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Network finds hosts and connects to them.
type Network interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
	LookupHost(ctx context.Context, host string) ([]string, error)
}

type systemNetwork struct {
	net.Dialer
	net.Resolver
}

// A Dialer connects to nodes and logs in.
type Dialer struct {
	// Timeout bounds connecting and logging in together.
	Timeout    time.Duration
	Remap      Remap
	ClientName string
	User       string
	// Password and TLS are asked at each dial, since their files can change.
	// Either may be nil.
	Password func() string
	TLS      func() *tls.Config
	// ServerName, if set, is expected in every certificate in place of the host.
	ServerName string
	// Network defaults to that of the system.
	Network Network
}

func (d *Dialer) network() Network {
	if d.Network == nil {
		return new(systemNetwork)
	}
	return d.Network
}

// Dial connects to the node that announces addr.
func (d *Dialer) Dial(ctx context.Context, addr topology.Addr) (*SyncConn, error) {
	return d.dial(ctx, addr, addr.Host)
}

// dial expects a certificate for name, and runs setup after logging in.
func (d *Dialer) dial(ctx context.Context, addr topology.Addr, name string, setup ...Command) (*SyncConn, error) {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	socket, err := d.network().DialContext(ctx, "tcp", d.Remap.Apply(addr).String())
	if err != nil {
		return nil, err
	}
	s := newSyncConn(socket, addr)
	if err = d.secure(ctx, s, name); err == nil {
		err = d.logIn(ctx, s, setup)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (d *Dialer) secure(ctx context.Context, s *SyncConn, name string) error {
	if d.TLS == nil {
		return nil
	}
	config := d.TLS().Clone()
	config.ServerName = cmp.Or(d.ServerName, name)
	secured := tls.Client(s.socket, config)
	s.stream = secured
	err := secured.HandshakeContext(ctx)
	var untrusted *tls.CertificateVerificationError
	switch {
	case errors.As(err, &untrusted):
		return &RefusedError{err}
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("%w %w", SilenceError(time.Since(s.opened)), ErrHandshake)
	}
	return err
}

func (d *Dialer) logIn(ctx context.Context, s *SyncConn, setup []Command) error {
	hello := []string{"HELLO", "3"}
	var password string
	if d.Password != nil {
		password = d.Password()
	}
	if d.User != "" || password != "" {
		hello = append(hello, "AUTH", cmp.Or(d.User, "default"), password)
	}
	if d.ClientName != "" {
		hello = append(hello, "SETNAME", d.ClientName)
	}
	replies, err := s.exchange(ctx, append([]Command{{Head: resp.NewHead(hello...)}}, setup...))
	// A node that is full says so and hangs up: its reply comes before err.
	for _, reply := range replies {
		if reply.Kind == resp.Error {
			return replyError(reply)
		}
	}
	return err
}
