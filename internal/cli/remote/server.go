// Package remote makes one call to a running server on behalf of the command
// line, and prints the result for a person or as JSON.
package remote

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/slotgate/slotgate/internal/configfile"
)

const defaultPort = "50051"

// A Server says where a server is and how to be let in.
type Server struct {
	Address string // as a person typed it
	Timeout time.Duration

	Token     string
	TokenFile string // takes precedence over Token

	TLS        bool // implied by TLSFiles, ServerName or an https:// Address
	TLSFiles   configfile.TLSFiles
	ServerName string
}

// call sends one request, once. Writes tells whether it can change data.
func (s Server) call(ctx context.Context, method string, writes bool, request, response any) error {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	address, secure, err := parseAddress(s.Address)
	if err != nil {
		return misuseError{fmt.Errorf("--server %q: %w", s.Address, err)}
	}
	transport, err := s.transport(ctx, secure)
	if err != nil {
		return err
	}
	if ctx, err = s.withToken(ctx); err != nil {
		return err
	}
	// Passing the name through to the dialer keeps its errors plain.
	conn, err := grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(transport))
	if err != nil {
		return err
	}
	defer conn.Close()

	var reached peer.Peer // gRPC fills it in only if the RPC got onto a connection
	err = conn.Invoke(ctx, method, request, response, grpc.Peer(&reached), grpc.MaxCallRecvMsgSize(math.MaxInt32))
	switch {
	case err == nil:
		return nil
	case reached.Addr == nil:
		return unreachable(address, err)
	}
	return failed(err, writes)
}

// parseAddress accepts HOST, HOST:PORT and the same as a URL.
func parseAddress(typed string) (address string, secure bool, err error) {
	address = strings.TrimSuffix(strings.TrimSpace(typed), "/")
	if scheme, rest, isURL := strings.Cut(address, "://"); isURL {
		switch strings.ToLower(scheme) {
		case "http", "grpc":
		case "https", "grpcs":
			secure = true
		default:
			return "", false, errors.New("want the HOST:PORT of a slotgate server")
		}
		address = rest
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), defaultPort
	}
	if address == "" || strings.ContainsAny(host, " ,/@?#") {
		return "", false, errors.New("want one HOST:PORT")
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return "", false, errors.New("the port must be a number from 1 to 65535")
	}
	return net.JoinHostPort(host, port), secure, nil
}

func (s Server) transport(ctx context.Context, secure bool) (credentials.TransportCredentials, error) {
	if !secure && !s.TLS && s.TLSFiles == (configfile.TLSFiles{}) && s.ServerName == "" {
		return insecure.NewCredentials(), nil
	}
	current, err := configfile.ClientTLS(ctx, slog.New(slog.DiscardHandler), s.TLSFiles)
	if err != nil {
		return nil, err
	}
	config := current()
	config.ServerName = s.ServerName
	return credentials.NewTLS(config), nil
}

func (s Server) withToken(ctx context.Context) (_ context.Context, err error) {
	token := s.Token
	if s.TokenFile != "" {
		if token, err = configfile.ReadSecret(s.TokenFile); err != nil {
			return nil, fmt.Errorf("--token-file: %w", err)
		}
	}
	if token = strings.TrimSpace(token); token == "" {
		return ctx, nil
	}
	// gRPC would refuse it too, but in words that could show the token.
	if strings.ContainsFunc(token, func(r rune) bool { return r < ' ' || r > '~' }) {
		return nil, misuseError{errors.New("the token has a character that is not printable ASCII")}
	}
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token), nil
}
