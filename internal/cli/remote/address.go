package remote

import (
	"context"
	"errors"
	"io"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

const defaultPort = "50051"

// An endpoint is where a server listens.
type endpoint struct {
	network string // "tcp" or "unix"
	address string
	secure  bool // the address asked for TLS
}

// parseAddress accepts HOST, HOST:PORT, the same as a URL, and unix:///PATH.
func parseAddress(typed string) (endpoint, error) {
	address, secure := strings.TrimSuffix(strings.TrimSpace(typed), "/"), false
	if path, isSocket := strings.CutPrefix(address, "unix:"); isSocket {
		path, hasSlashes := strings.CutPrefix(path, "//")
		if path == "" || hasSlashes && !filepath.IsAbs(path) {
			return endpoint{}, errors.New("want unix:///PATH, with three slashes")
		}
		return endpoint{network: "unix", address: path}, nil
	}
	if scheme, rest, isURL := strings.Cut(address, "://"); isURL {
		switch strings.ToLower(scheme) {
		case "http", "grpc":
		case "https", "grpcs":
			secure = true
		case "redis", "rediss", "valkey", "valkeys":
			return endpoint{}, errors.New("this is the address of a Redis node; want the HOST:PORT of a slotgate server")
		default:
			return endpoint{}, errors.New("want the HOST:PORT of a slotgate server")
		}
		address = rest
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		host, port = strings.Trim(address, "[]"), defaultPort
	}
	if address == "" || strings.ContainsAny(host, " ,/@?#") {
		return endpoint{}, errors.New("want one HOST:PORT, or unix:///PATH")
	}
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return endpoint{}, errors.New("the port must be a number from 1 to 65535")
	}
	return endpoint{"tcp", net.JoinHostPort(host, port), secure}, nil
}

// target returns the endpoint as gRPC names it. A host name is passed through to
// the dialer, whose errors are clearer than those of gRPC's resolver.
func (e endpoint) target() string {
	if e.network == "unix" {
		path, _ := filepath.Abs(e.address)
		return (&url.URL{Scheme: "unix", Path: path}).String()
	}
	return "passthrough:///" + e.address
}

// isRedis reports whether the endpoint answers PING as Redis does. It is asked
// only after a gRPC connection has failed, to explain why.
func (e endpoint) isRedis(ctx context.Context) bool {
	deadline := time.Now().Add(time.Second)
	conn, err := (&net.Dialer{Deadline: deadline}).DialContext(ctx, e.network, e.address)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(deadline)
	_, _ = io.WriteString(conn, "PING\r\n")
	var start [5]byte
	_, _ = io.ReadFull(conn, start[:])
	return slices.ContainsFunc(pingReplies, func(reply string) bool { return strings.HasPrefix(reply, string(start[:])) })
}

var pingReplies = []string{"+PONG", "-NOAUTH", "-NOPERM", "-DENIED", "-LOADING", "-BUSY", "-MASTERDOWN", "-MISCONF", "-ERR max"}
