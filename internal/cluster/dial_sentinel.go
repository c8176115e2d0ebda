package cluster

import (
	"context"
	"errors"
	"fmt"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// Sentinel says which primary to ask the sentinels for, and how to log in to them.
type Sentinel struct {
	// Primary is the name under which the sentinels monitor it.
	Primary string
	// With no User and no Password, the sentinels are tried without a login, and
	// then with that of the nodes.
	User     string
	Password func() string
}

var (
	// ErrNotSentinel reports that a data node was given where a sentinel is expected.
	ErrNotSentinel = errors.New("it is a data node, not a sentinel: with --sentinel-primary, --seeds names the sentinels, usually on port 26379")
	// ErrSentinelLogin is appended to a sentinel's refusal of the login.
	ErrSentinelLogin = errors.New("check --sentinel-user, and --sentinel-password-file or SLOTGATE_SENTINEL_PASSWORD")
)

// dialSentinel is Dialer.dial for a sentinel.
func (d *Dialer) dialSentinel(ctx context.Context, to Endpoint, commands ...WireCommand) (*SyncConn, []resp.Value, error) {
	login := currentCredentials(d.Sentinel.User, d.Sentinel.Password)
	s, replies, err := d.dial(ctx, to, login, commands...)
	if errors.Is(err, errNoPassword) && d.credentials() != login {
		s, replies, err = d.dial(ctx, to, d.credentials(), commands...)
	}
	reply, _ := errors.AsType[ReplyError](err)
	switch {
	case errors.Is(err, errNoPassword):
		return nil, nil, &RefusedError{fmt.Errorf("NOAUTH the sentinel wants a password: %w", ErrSentinelLogin)}
	case reply.Code() == "WRONGPASS":
		return nil, nil, &RefusedError{fmt.Errorf("%w For a sentinel, %w", reply, ErrSentinelLogin)}
	case err != nil:
		return nil, nil, err
	case s.hello.mode != sentinelMode:
		s.Close()
		return nil, nil, &RefusedError{ErrNotSentinel}
	}
	return s, replies, nil
}

// isOpenSentinel reports whether a sentinel that needs no password answers at to.
// Such a sentinel does not know the nodes' user, and rejects it.
func (d *Dialer) isOpenSentinel(ctx context.Context, to Endpoint) bool {
	s, _, err := d.dial(ctx, to, credentials{})
	if err != nil {
		return false
	}
	s.Close()
	return s.hello.mode == sentinelMode
}

// AskSentinel runs commands on a sentinel, and returns their replies, which may be errors.
func (d *Dialer) AskSentinel(ctx context.Context, to Endpoint, commands ...[]string) ([]resp.Value, error) {
	s, replies, err := d.dialSentinel(ctx, to, newCommands(commands)...)
	if err == nil {
		s.Close()
	}
	return replies, err
}

// subscribeCommand subscribes to the events that change the primary or its replicas.
var subscribeCommand = resp.AppendCommand(nil, "SUBSCRIBE", "+switch-master", "+promoted-slave", "+slave", "+sdown", "-sdown")

// ListenToSentinel calls announce on each event of a sentinel, until it fails or ctx ends.
func (d *Dialer) ListenToSentinel(ctx context.Context, addr topology.Addr, announce func()) (subscribed bool, err error) {
	s, _, err := d.dialSentinel(ctx, endpointOf(addr))
	if err != nil {
		return false, err
	}
	defer s.Close()
	defer context.AfterFunc(ctx, s.Close)()
	if _, err := s.stream.Write(subscribeCommand); err != nil {
		return false, err
	}
	for {
		message, err := s.in.Read(ownLimits)
		if err != nil {
			return subscribed, explainEOF(err)
		} else if message.Kind == resp.Error {
			return false, ErrorOf(message)
		}
		// The confirmation of the subscription counts too: an event may have come before it.
		subscribed = true
		announce()
	}
}
