package client_test

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestTargets(t *testing.T) {
	a, b := scripted.Start(t, scripted.Options{}), scripted.Start(t, scripted.Options{})
	port := a.Addr[strings.LastIndex(a.Addr, ":"):]
	for _, target := range []string{port, "localhost" + port, "dns:///" + a.Addr, "passthrough:///" + a.Addr, a.Addr + ", " + b.Addr} {
		if err := get(patient(t), connect(t, target)); err != nil {
			t.Errorf("%s: %v", target, err)
		}
	}
}

func TestMalformedTargetIsNamed(t *testing.T) {
	t.Parallel()
	if err := get(within(t, time.Second), connect(t, "127.0.0.1:1,")); err == nil || !strings.Contains(err.Error(), "is not HOST:PORT") {
		t.Errorf("got %v", err)
	}
}

func TestCallersOwnResolverAndBalancer(t *testing.T) {
	for name, options := range map[string][]grpc.DialOption{
		"resolver": nil,
		"balancer": {grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"round_robin": {}}]}`)},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := scripted.Start(t, scripted.Options{}), scripted.Start(t, scripted.Options{})
			names := manual.NewBuilderWithScheme("dns")
			names.InitialState(resolver.State{Addresses: []resolver.Address{{Addr: a.Addr}, {Addr: b.Addr}}})
			c := connect(t, "dns:///localhost:1", client.WithDialOptions(append(options, grpc.WithResolvers(names))...))
			for ctx := patient(t); len(a.Calls()) == 0 || len(b.Calls()) == 0; {
				if err := set(sampled(ctx), c); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

func TestEachHostOfAListIsVerifiedByItsOwnName(t *testing.T) {
	ca := testcluster.NewCA(t)
	cert := ca.Issue("server", "127.0.0.1")
	options := scripted.Options{GRPC: []grpc.ServerOption{grpc.Creds(credentials.NewServerTLSFromCert(&cert.TLS))}}
	target := scripted.Start(t, options).Addr + "," + scripted.Start(t, options).Addr
	wantError(t, get(patient(t), connect(t, target, client.WithTLS(ca.ClientConfig()))), codes.OK, noReason)
}

func TestInvalidTokenIsRefusedAndNotShown(t *testing.T) {
	if _, err := client.New("127.0.0.1:1", client.WithToken("sec\nret")); err == nil || strings.Contains(err.Error(), "sec") {
		t.Errorf("got %v", err)
	}
}
