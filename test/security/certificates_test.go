package security

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestANodesCertificateMayHoldOnlyItsAnnouncedName(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for names to spread among four nodes")
	}
	t.Parallel()
	ca := testcluster.NewCA(t)
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 3, TLS: ca, NodeTimeout: time.Minute})
	seed, named, byAddress, empty := cluster.Primaries()[0], cluster.Primaries()[1], cluster.Primaries()[2], cluster.AddNode()
	migrating, keys := cluster.KeyOn(seed, "m"), []string{cluster.KeyOn(named, "k"), cluster.KeyOn(byAddress, "k")}
	cluster.BeginMigration(cluster.Slot(migrating), empty)
	for i, node := range []*testcluster.Node{named, empty, byAddress} {
		name := fmt.Sprintf("node-%d.test", i)
		node.Do("CONFIG", "SET", "cluster-announce-hostname", name)
		for _, other := range []*testcluster.Node{seed, byAddress} {
			testcluster.Eventually(t, "the name to spread", func() bool { return strings.Contains(other.Do("CLUSTER", "NODES").Text(), name) })
		}
	}
	testcluster.Eventually(t, "the last name to spread", func() bool { return strings.Contains(named.Do("CLUSTER", "NODES").Text(), "node-1.test") })
	for i, node := range []*testcluster.Node{named, empty} {
		cert := ca.Issue("node", fmt.Sprintf("node-%d.test", i))
		node.Do("CONFIG", "SET", "tls-cert-file", cert.CertFile, "tls-key-file", cert.KeyFile)
	}

	client := ca.Issue("slotgate")
	flags := []string{"--seeds", seed.Addr, "--cluster-ca-file", ca.File, "--cluster-cert-file", client.CertFile, "--cluster-key-file", client.KeyFile}
	server := servertest.Start(t, servertest.Options{Args: flags})
	for _, key := range append(keys, migrating) {
		get(t.Context(), server, key).expect(t, key, served)
	}
	if result := servertest.Run(t, "", append([]string{"doctor"}, flags...)...); strings.Contains(result.Stdout, "certificate") {
		t.Errorf("doctor says:\n%s", result.Stdout)
	}
}

func TestABadClientCertificateIsARefusalThatNamesIt(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the command many times")
	}
	t.Parallel()
	ca := testcluster.NewCA(t)
	node := testcluster.Start(t, testcluster.Options{Primaries: 1, TLS: ca}).Nodes()[0]
	for want, cert := range map[string]testcluster.Cert{
		"none is set":              {},
		`"CN=old" expired at`:      ca.IssueUntil(time.Now().Add(-time.Minute), "old"),
		`the one for "CN=foreign"`: testcluster.NewCA(t).Issue("foreign"),
	} {
		flags := []string{"--seeds", node.Addr, "--cluster-ca-file", ca.File}
		if cert.CertFile != "" {
			flags = append(flags, "--cluster-cert-file", cert.CertFile, "--cluster-key-file", cert.KeyFile)
		}
		server := servertest.Start(t, servertest.Options{Args: flags, Unready: true})
		expectRefusal(t, server, want)
		got := get(t.Context(), server, "k")
		expectText(t, "the error", fmt.Sprint(got.reason, got.message), "CLUSTER_REFUSED")
		for range 5 { // Whether the alert or a reset comes first is a race.
			result := servertest.Run(t, "", append([]string{"doctor"}, flags...)...)
			expectText(t, "doctor", strings.Join(strings.Fields(result.Stdout), " "), "tls-auth-clients")
		}
	}
}

func TestDoctorExplainsACertificateWithOnlyACommonName(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	node, cert := testcluster.Start(t, testcluster.Options{Primaries: 1, TLS: ca}).Nodes()[0], ca.Issue("localhost")
	node.Do("CONFIG", "SET", "tls-cert-file", cert.CertFile, "tls-key-file", cert.KeyFile)
	result := servertest.Run(t, "", "doctor", "--seeds", node.Addr, "--cluster-ca-file", ca.File)
	expectText(t, "doctor", strings.Join(strings.Fields(result.Stdout), " "), "subject alternative name")
}

func TestTroublesOfTheServerItselfAreOnItsPage(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for samples and reloads")
	}
	t.Parallel()
	ca, node := testcluster.NewCA(t), testcluster.Standalone(t, testcluster.Options{})
	until := func(d time.Duration) testcluster.Files {
		return testcluster.TLSSecret(t, ca.IssueUntil(time.Now().Add(d), "server", "127.0.0.1"), ca)
	}
	made := servertest.Run(t, "", "token", "shop")
	secret, callers := testcluster.Mount(t, until(time.Hour)), testcluster.Mount(t, testcluster.Files{"callers": "callers:\n" + made.Stderr + "    keys-per-second: 1\n"})
	server := servertest.Start(t, servertest.Options{TLS: ca.ClientConfig(), Args: []string{
		"--seeds", node.Addr, "--tls-cert-file", secret.Path("tls.crt"), "--tls-key-file", secret.Path("tls.key"), "--callers-file", callers.Path("callers"),
	}})
	awaitPage := func(text string, meanwhile func()) {
		t.Helper()
		testcluster.Eventually(t, "the page to say "+text, func() bool {
			meanwhile()
			_, page := server.Admin("/status.json")
			return strings.Contains(page, text)
		})
	}
	awaitPage("A certificate of this server expires at", func() {})
	if now := float64(time.Now().Unix()); server.Metric("slotgate_certificate_renew_by_timestamp_seconds") > now || server.Metric("slotgate_certificate_expiry_timestamp_seconds") < now {
		t.Error("the metrics do not say that the certificate is due, and still valid")
	}
	awaitPage("Most calls are UNAUTHENTICATED", func() { get(t.Context(), server, "shop:k") })
	asShop := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+strings.TrimSpace(made.Stdout))
	awaitPage("the caller's quota", func() { get(asShop, server, "shop:k") })
	if quota, all := server.Metric("slotgate_over_quota_total"), server.Metric("slotgate_calls_total", "reason=OVERLOADED"); quota != all {
		t.Errorf("%v of %v refusals count as over the quota", quota, all)
	}

	callers.Update(testcluster.Files{"callers": "callers:\n  - title: shop\n"})
	awaitPage("A changed file cannot be loaded", func() {})
	if failed := server.Metric("slotgate_reload_failed"); failed != 1 {
		t.Errorf("%v reloads count as failed", failed)
	}
	secret.Update(until(-time.Minute))
	awaitPage("A certificate of this server expired at", func() {})
}
