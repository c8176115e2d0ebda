package cluster

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Network resolves hosts and connects to them.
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
	// Database is selected on each connection. Only a node outside cluster mode may have one but 0.
	Database int
	// Password and TLS are functions because their files can change. Either may be nil.
	Password func() string
	TLS      func() *tls.Config
	// ServerName, if set, is expected in every certificate in place of the host.
	ServerName string
	// Sentinel is set if the seeds are sentinels.
	Sentinel *Sentinel
	// Network defaults to that of the system.
	Network Network

	// hostnames has the name that the node at each topology.Addr has announced.
	hostnames sync.Map
	// accepted is the last answer to a request for a certificate with which a login worked.
	accepted atomic.Pointer[certificateRequest]
}

func (d *Dialer) network() Network {
	if d.Network == nil {
		return new(systemNetwork)
	}
	return d.Network
}

// credentials are a user and a password. The zero value does not log in.
type credentials struct{ user, password string }

func currentCredentials(user string, password func() string) credentials {
	if password == nil {
		return credentials{user: user}
	}
	return credentials{user, password()}
}

func (d *Dialer) credentials() credentials { return currentCredentials(d.User, d.Password) }

// auth returns the arguments of an AUTH command, which HELLO also takes.
func (c credentials) auth() []string { return []string{"AUTH", cmp.Or(c.user, "default"), c.password} }

// An Endpoint is an address to dial, and the host name that led to it.
type Endpoint struct {
	Addr topology.Addr
	Name string // expected in its certificate
}

func endpointOf(addr topology.Addr) Endpoint { return Endpoint{addr, addr.Host} }

// Dial connects to whatever answers for the node that announces addr. It does
// not check that node's cluster or role.
func (d *Dialer) Dial(ctx context.Context, addr topology.Addr) (*SyncConn, error) {
	s, _, err := d.dial(ctx, endpointOf(addr), d.credentials())
	return s, err
}

// dial connects and logs in. It sends commands in the same round trip, and
// returns their replies, which may be errors.
func (d *Dialer) dial(ctx context.Context, to Endpoint, login credentials, commands ...WireCommand) (*SyncConn, []resp.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	if hostname := d.hostnameOf(to); hostname != "" {
		// The certificate may hold the address all the same.
		if s, replies, err := d.dialAs(ctx, Endpoint{to.Addr, hostname}, login, commands); !isWrongName(err) {
			return s, replies, err
		}
	}
	return d.dialAs(ctx, to, login, commands)
}

func (d *Dialer) dialAs(ctx context.Context, to Endpoint, login credentials, commands []WireCommand) (*SyncConn, []resp.Value, error) {
	socket, err := d.network().DialContext(ctx, "tcp", d.Remap.Apply(to.Addr).String())
	if err != nil {
		return nil, nil, err
	}
	s := newSyncConn(socket, to.Addr)
	var replies []resp.Value
	asked, err := d.startTLS(ctx, s, to.Name)
	if err == nil {
		replies, err = d.logIn(ctx, s, login, commands)
	}
	err = d.blameCertificate(asked, err)
	if err != nil {
		s.Close()
		return nil, nil, err
	}
	return s, replies, nil
}

func (d *Dialer) logIn(ctx context.Context, s *SyncConn, login credentials, commands []WireCommand) ([]resp.Value, error) {
	args := []string{"HELLO", "3"}
	if login != (credentials{}) {
		args = append(args, login.auth()...)
	}
	if d.ClientName != "" {
		args = append(args, "SETNAME", d.ClientName)
	}
	setup := []WireCommand{newCommand(args...)}
	if d.Database != 0 {
		setup = append(setup, newCommand("SELECT", strconv.Itoa(d.Database)))
	}
	replies, err := s.exchange(ctx, append(setup, commands...))
	// A node at maxclients replies and then closes, so its reply comes before err.
	if len(replies) > 0 && replies[0].Kind == resp.Error {
		return nil, ErrorOf(replies[0])
	}
	if err != nil {
		return nil, err
	}
	s.login, s.hello = login, parseHello(replies[0])
	if d.Database != 0 {
		err = d.checkSelected(s.hello, replies[1])
	}
	return replies[len(setup):], err
}

// checkSelected returns an error unless the reply to SELECT leaves the connection fit for use.
func (d *Dialer) checkSelected(node hello, reply resp.Value) error {
	switch {
	case node.mode == sentinelMode: // The database is that of the nodes that it monitors.
		return nil
	case node.mode == clusterMode:
		return &RefusedError{fmt.Errorf("database %d %w: the node is in cluster mode, where only database 0 is served; remove the number from --seeds", d.Database, ErrDatabase)}
	case refusesCommand(reply):
		return &RefusedError{fmt.Errorf("database %d %w: %w", d.Database, ErrDatabase, ReplyError(reply.Bytes))}
	case reply.Kind == resp.Error:
		return ErrorOf(reply)
	}
	return nil
}

func newCommand(args ...string) WireCommand { return WireCommand{Head: resp.NewHead(args...)} }

func newCommands(commands [][]string) []WireCommand {
	wire := make([]WireCommand, len(commands))
	for i, args := range commands {
		wire[i] = newCommand(args...)
	}
	return wire
}

// A hello is what a node says about itself in its reply to HELLO.
type hello struct {
	mode    string // "cluster", "standalone" or "sentinel"; empty if it does not say
	replica bool
}

const (
	clusterMode  = "cluster"
	sentinelMode = "sentinel"
)

func parseHello(reply resp.Value) hello {
	role := reply.Field("role").Text()
	return hello{mode: reply.Field("mode").Text(), replica: role == "replica" || role == "slave"}
}

// Resolve returns the addresses behind addr's host. It returns addr itself if that
// is remapped, or if the lookup fails: dialling it then reports the error.
func (d *Dialer) Resolve(ctx context.Context, addr topology.Addr) []topology.Addr {
	var addrs []topology.Addr
	if d.Remap.Apply(addr) == addr {
		hosts, _ := d.network().LookupHost(ctx, addr.Host)
		for _, i := range rand.Perm(len(hosts))[:min(len(hosts), MaxResolved)] {
			addrs = append(addrs, topology.Addr{Host: hosts[i], Port: addr.Port})
		}
	}
	if addrs == nil {
		return []topology.Addr{addr}
	}
	return addrs
}

// MaxResolved bounds how many of the addresses behind one name are asked.
const MaxResolved = 32

// A Remap says where to reach nodes whose announced addresses cannot be dialled,
// as behind NAT or port-forwarding. Port 0 in a key stands for any port, and
// in a value for the same port.
type Remap map[topology.Addr]topology.Addr

// Apply returns the address at which to dial the node that announces addr.
func (r Remap) Apply(addr topology.Addr) topology.Addr {
	to := cmp.Or(r[addr], r[topology.Addr{Host: addr.Host}], addr)
	to.Port = cmp.Or(to.Port, addr.Port)
	return to
}
