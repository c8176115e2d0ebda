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
	"time"

	"google.golang.org/grpc/resolver"
)

// gRPC's own resolver looks a name up at most every 30 s, and only after a
// failure. A rolling restart can replace every address in less time.
const (
	lookupInterval    = 10 * time.Second
	minLookupInterval = time.Second
	lookupTimeout     = 10 * time.Second

	// listScheme is the scheme of a target with several hosts.
	listScheme = "slotgate-list"
)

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

type resolverBuilder struct {
	scheme string
	// serverName, if set, is the name that TLS expects of every host of a list.
	serverName string
}

func (b resolverBuilder) Scheme() string { return b.scheme }

func (b resolverBuilder) Build(target resolver.Target, cc resolver.ClientConn, _ resolver.BuildOptions) (resolver.Resolver, error) {
	r := &dnsResolver{cc: cc, dns: net.DefaultResolver, requested: make(chan struct{}, 1), done: make(chan struct{})}
	for text := range strings.SplitSeq(target.Endpoint(), ",") {
		name, port, err := splitHostPort(text, "443")
		if err != nil {
			return nil, errors.New("the target is not HOST:PORT") // Its text may hold a password.
		}
		h := &host{name: name, port: port}
		if b.scheme == listScheme {
			h.serverName = cmp.Or(b.serverName, text)
		}
		r.hosts = append(r.hosts, h)
	}
	if target.URL.Host != "" { // dns://SERVER/HOST:PORT
		name, port, err := splitHostPort(target.URL.Host, "53")
		if err != nil {
			return nil, fmt.Errorf("the DNS server of the target: %w", err)
		}
		r.dns = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, net.JoinHostPort(name, port))
		}}
	}
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	go r.run(ctx)
	return r, nil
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

// A host is one name of the target.
type host struct {
	name, port, serverName string
	ips                    []string // from the last lookup that succeeded
}

// A dnsResolver keeps gRPC informed of the addresses of its hosts.
type dnsResolver struct {
	cc        resolver.ClientConn
	dns       *net.Resolver
	hosts     []*host
	requested chan struct{}
	stop      context.CancelFunc
	done      chan struct{}
}

func (r *dnsResolver) ResolveNow(resolver.ResolveNowOptions) {
	select {
	case r.requested <- struct{}{}:
	default:
	}
}

func (r *dnsResolver) Close() {
	r.stop()
	<-r.done
}

func (r *dnsResolver) run(ctx context.Context) {
	defer close(r.done)
	for ctx.Err() == nil {
		if err := r.lookUp(ctx); err != nil {
			r.ResolveNow(resolver.ResolveNowOptions{})
		}
		select {
		case <-time.After(minLookupInterval):
		case <-ctx.Done():
		}
		select {
		case <-time.After(lookupInterval - minLookupInterval):
		case <-r.requested:
		case <-ctx.Done():
		}
	}
}

func (r *dnsResolver) lookUp(ctx context.Context) (failed error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var state resolver.State
	for _, h := range r.hosts {
		if ips, err := r.dns.LookupHost(ctx, h.name); err != nil {
			failed = err
		} else {
			h.ips = ips
		}
		for _, ip := range h.ips {
			state.Addresses = append(state.Addresses, resolver.Address{Addr: net.JoinHostPort(ip, h.port), ServerName: h.serverName})
		}
	}
	if len(state.Addresses) == 0 {
		r.cc.ReportError(failed)
		return failed
	}
	return cmp.Or(r.cc.UpdateState(state), failed)
}
