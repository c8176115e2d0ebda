package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"google.golang.org/grpc/resolver"
)

// listScheme is the scheme of a target with several hosts.
const listScheme = "slotgate-list"

// targetWithCredentials matches a socket, a URL or an address, as a Redis client would take it,
// with a user or a query. Targets for other resolvers may have those.
var targetWithCredentials = regexp.MustCompile(`^\s*(` +
	`unix:(//[^/]*@|.*\?.*=)|` +
	`(?i:(redis|valkey)[\w+-]*|https?|grpcs?|tcp|tls|dns)://.*[@?=]|` +
	`[^/]*[@?=])`)

// grpcTarget gives a list of hosts its scheme, and leaves other targets unchanged.
func grpcTarget(target string) string {
	hosts := strings.TrimPrefix(target, "dns:///")
	if strings.Contains(hosts, ",") && !strings.Contains(hosts, "/") {
		return listScheme + ":///" + strings.ReplaceAll(hosts, " ", "")
	}
	return target
}

// A host is one name of the target.
type host struct {
	name, port string
	serverName string // that TLS expects, if the target has several hosts
}

// parseHosts returns the hosts of a target, and the resolver that looks them up. serverName,
// if set, is the name that TLS expects of every host of a list.
func parseHosts(target resolver.Target, serverName string) (hosts []host, dns *net.Resolver, err error) {
	for text := range strings.SplitSeq(target.Endpoint(), ",") {
		var h host
		if h.name, h.port, err = splitHostPort(text, "443"); err != nil {
			return nil, nil, errors.New("the target is not HOST:PORT") // Its text may hold a password.
		}
		if target.URL.Scheme == listScheme {
			h.serverName = cmp.Or(serverName, text)
		}
		hosts = append(hosts, h)
	}
	if target.URL.Host == "" {
		return hosts, net.DefaultResolver, nil
	}
	name, port, err := splitHostPort(target.URL.Host, "53") // dns://SERVER/HOST:PORT
	if err != nil {
		return nil, nil, fmt.Errorf("the DNS server of the target: %w", err)
	}
	return hosts, &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, net.JoinHostPort(name, port))
	}}, nil
}

// splitHostPort accepts what gRPC does: the port or the host may be left out.
func splitHostPort(text, defaultPort string) (name, port string, err error) {
	if text == "" {
		return "", "", errors.New("it is empty")
	}
	if _, err := netip.ParseAddr(text); err == nil {
		return text, defaultPort, nil
	}
	if name, port, err = net.SplitHostPort(text); err != nil {
		name, port, err = net.SplitHostPort(text + ":" + defaultPort)
	}
	if err == nil && port == "" {
		err = errors.New("no port follows the colon")
	}
	return cmp.Or(name, "localhost"), port, err
}
