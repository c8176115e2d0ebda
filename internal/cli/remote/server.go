// Package remote calls a running server for the command line, and prints the
// result for a person or as JSON.
package remote

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"regexp"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/proto"

	"github.com/slotgate/slotgate/internal/configfile"
)

// A Server is the address of a server, and the credentials for it.
type Server struct {
	Address string // as a person typed it
	Timeout time.Duration

	Token     string
	TokenFile string // takes precedence over Token

	TLS        bool // implied by TLSFiles, ServerName or an https:// Address
	TLSFiles   configfile.TLSFiles
	ServerName string
}

// A connection carries the calls of one command.
type connection struct {
	*grpc.ClientConn
	endpoint endpoint
	timeout  time.Duration
	token    string
}

// call sends one request on a connection of its own.
func (s Server) call(ctx context.Context, method string, writes bool, request, response proto.Message) error {
	conn, err := s.connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.call(ctx, method, writes, request, response)
}

// withCredentials matches an address with a user or options. The path of a socket may have an @.
var withCredentials = regexp.MustCompile(`^(\w[\w+-]*://)?[^/]*[@=]|\?.*=`)

func (s Server) connect(ctx context.Context) (*connection, error) {
	if withCredentials.MatchString(s.Address) || !strings.HasPrefix(s.Address, "unix") && strings.Contains(s.Address, "@") {
		return nil, misuseError{errors.New("--server holds credentials or options: give only HOST:PORT, and a token with --token-file")}
	}
	endpoint, err := parseAddress(s.Address)
	if err != nil {
		return nil, misuseError{fmt.Errorf("--server %q: %w", s.Address, err)}
	}
	transport, err := s.transport(ctx, endpoint.secure)
	if err != nil {
		return nil, err
	}
	token, err := s.readToken()
	if err != nil {
		return nil, err
	}
	conn, err := grpc.NewClient(endpoint.target(), grpc.WithTransportCredentials(transport))
	return &connection{conn, endpoint, s.Timeout, token}, err
}

// call sends one request, once. writes tells whether it can change data.
func (c *connection) call(ctx context.Context, method string, writes bool, request, response proto.Message) error {
	callCtx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	if c.token != "" {
		callCtx = metadata.AppendToOutgoingContext(callCtx, "authorization", "Bearer "+c.token)
	}
	var reached peer.Peer // gRPC fills it in only if the RPC got onto a connection
	err := c.Invoke(callCtx, method, request, response, grpc.Peer(&reached), grpc.MaxCallRecvMsgSize(math.MaxInt32))
	switch {
	case err == nil:
		return nil
	case reached.Addr == nil:
		return unreachable(ctx, c.endpoint, err)
	}
	return failed(err, writes)
}

func (s Server) transport(ctx context.Context, secure bool) (credentials.TransportCredentials, error) {
	if !secure && !s.TLS && s.TLSFiles == (configfile.TLSFiles{}) && s.ServerName == "" {
		return insecure.NewCredentials(), nil
	}
	current, err := configfile.ClientTLS(ctx, &configfile.Watcher{Log: slog.New(slog.DiscardHandler)}, s.TLSFiles)
	if err != nil {
		return nil, err
	}
	config := current()
	config.ServerName = s.ServerName
	return credentials.NewTLS(config), nil
}

func (s Server) readToken() (token string, err error) {
	token = s.Token
	if s.TokenFile != "" {
		if token, err = configfile.ReadSecret(s.TokenFile); err != nil {
			return "", fmt.Errorf("--token-file: %w", err)
		}
	}
	token = strings.TrimSpace(token)
	// gRPC would refuse it too, but its message could show the token.
	if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return "", misuseError{errors.New("the token has a character that is not printable ASCII")}
	}
	return token, nil
}
