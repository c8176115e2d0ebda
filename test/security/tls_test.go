package security

import (
	"crypto/tls"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// connect returns a client with a connection of its own, in plain text if config is nil.
func connect(t *testing.T, server *servertest.Server, config *tls.Config) cachev1.CacheServiceClient {
	t.Helper()
	transport := insecure.NewCredentials()
	if config != nil {
		transport = credentials.NewTLS(config)
	}
	conn, err := grpc.NewClient(server.Addr, grpc.WithTransportCredentials(transport))
	check(t, err)
	t.Cleanup(func() { conn.Close() })
	return cachev1.NewCacheServiceClient(conn)
}

func servingSecret(t *testing.T, ca *testcluster.CA) testcluster.Files {
	return testcluster.TLSSecret(t, ca.Issue("slotgate", "127.0.0.1"), ca)
}

func servingFlags(volume *testcluster.Volume, more ...string) []string {
	return append(more, "--tls-cert-file", volume.Path("tls.crt"), "--tls-key-file", volume.Path("tls.key"))
}

func TestTLSFromCallers(t *testing.T) {
	t.Parallel()
	old, next := testcluster.NewCA(t), testcluster.NewCA(t)
	volume := testcluster.Mount(t, servingSecret(t, old))
	s := startGuarded(t, callersFile(caller("shop", allRights)), servingFlags(volume)...)
	try := func(config *tls.Config) outcome { return get(as(t, "shop"), connect(t, s.Server, config), "ours:a") }

	try(nil).expect(t, "plain text", notConnected)
	stream := openStream(as(t, "shop"), t, connect(t, s.Server, old.ClientConfig()))

	renewed := servingSecret(t, next)
	swap(t, s.Server, volume, testcluster.Files{"tls.crt": renewed["tls.crt"]}, reloadFailed)
	expectText(t, "the log", s.Logs(), "private key does not match")
	try(old.ClientConfig()).expect(t, "the old certificate, while the new one lacks its key", served)

	swap(t, s.Server, volume, renewed, reloaded)
	try(next.ClientConfig()).expect(t, "the new certificate", served)
	try(old.ClientConfig()).expect(t, "the old certificate", notConnected)
	exchange(stream, uses["Get"].request([]byte("ours:a")))[0].expect(t, "a stream from before", served)
}

func TestMutualTLSFromCallers(t *testing.T) {
	t.Parallel()
	ca, other := testcluster.NewCA(t), testcluster.NewCA(t)
	volume := testcluster.Mount(t, servingSecret(t, ca))
	s := startGuarded(t, callersFile(
		caller("shop", access.Read, "certificates: [uri: 'spiffe://example.org/shop', dns: shop.example.org, cn: shop]"),
		caller("mute", 0),
	), servingFlags(volume, "--tls-client-ca-file", volume.Path("ca.crt"))...)
	holding := func(certs ...testcluster.Cert) cachev1.CacheServiceClient {
		return connect(t, s.Server, ca.ClientConfig(certs...))
	}

	for name, tc := range map[string]struct {
		cert testcluster.Cert
		want outcome
	}{
		"a URI":             {ca.Issue("", "spiffe://example.org/shop"), served},
		"a DNS name":        {ca.Issue("", "shop.example.org"), served},
		"a common name":     {ca.Issue("shop"), served},
		"an unlisted name":  {ca.Issue("stranger"), unauthenticated},
		"another authority": {other.Issue("shop"), notConnected},
	} {
		get(t.Context(), holding(tc.cert), "ours:a").expect(t, name, tc.want)
	}
	shop := holding(ca.Issue("shop"))
	get(t.Context(), shop, "theirs:a").expect(t, "a foreign key", forbidden)
	get(as(t, "mute"), shop, "ours:a").expect(t, "a token beside a certificate", forbidden)
	get(as(t, "a stranger"), shop, "ours:a").expect(t, "a bad token beside a certificate", unauthenticated)
	get(as(t, "shop"), holding(), "ours:a").expect(t, "a token without a certificate", notConnected)

	resuming := ca.ClientConfig(ca.Issue("shop"))
	resuming.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	get(t.Context(), connect(t, s.Server, resuming), "ours:a").expect(t, "a client that keeps sessions", served)
	swap(t, s.Server, volume, testcluster.Files{"ca.crt": servingSecret(t, other)["ca.crt"]}, reloaded)
	get(t.Context(), connect(t, s.Server, resuming), "ours:a").expect(t, "the removed authority", notConnected)
	get(t.Context(), holding(other.Issue("shop")), "ours:a").expect(t, "the new authority", served)

	stream := openStream(t.Context(), t, shop)
	exchange(stream, uses["Get"].request([]byte("ours:a")))[0].expect(t, "a connection from before", served)
	swap(t, s.Server, s.volume, callersFile(), reloaded)
	_, err := stream.Recv()
	outcomeOf(err).expect(t, "the stream of a revoked certificate", unauthenticated)
}
