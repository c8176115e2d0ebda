package conformance_test

import (
	"crypto/tls"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestTokenOverTLS(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	start := func(name string) (*scripted.Server, string) {
		cert := ca.Issue("server", name)
		server := scripted.Start(t, scripted.Options{GRPC: []grpc.ServerOption{grpc.Creds(credentials.NewServerTLSFromCert(&cert.TLS))}})
		return server, publish(t, "tls.test", server)
	}
	server, target := start("tls.test")
	c := openWith(t, call{Target: target, CAFile: ca.File, Token: "secret\n"})
	c.expect(get("k"), `"k"`)
	c.expect(call{Op: "set", Key: new("k"), Size: 100 << 10}, "true")
	for _, call := range server.Calls() {
		if got := call.Headers["authorization"]; !slices.Equal(got, []string{"Bearer secret"}) {
			t.Errorf("authorization is %q", got)
		}
	}

	_, target = start("other.test")
	openWith(t, call{Target: target, CAFile: ca.File, TimeoutMs: 500}).expect(write("k"), "UNAVAILABLE", deadlineExceeded)
}

func TestClientCertificate(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	config := &tls.Config{
		Certificates: []tls.Certificate{ca.Issue("server", "mutual.test").TLS},
		ClientCAs:    ca.ClientConfig().RootCAs,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}
	server := scripted.Start(t, scripted.Options{GRPC: []grpc.ServerOption{grpc.Creds(credentials.NewTLS(config))}})
	target := publish(t, "mutual.test", server)

	trusted, untrusted := ca.Issue("caller"), testcluster.NewCA(t).Issue("caller")
	openWith(t, call{Target: target, CAFile: ca.File, CertFile: trusted.CertFile, KeyFile: trusted.KeyFile}).expect(write("k"), "true")
	for _, cert := range []testcluster.Cert{untrusted, {}} {
		c := openWith(t, call{Target: target, CAFile: ca.File, CertFile: cert.CertFile, KeyFile: cert.KeyFile, TimeoutMs: 500})
		c.expect(write("k"), "UNAVAILABLE", deadlineExceeded)
	}
}

func TestTLSToAnIPAddress(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	for name, want := range map[string][]string{"127.0.0.1": {"true"}, "other.test": {"UNAVAILABLE", deadlineExceeded}} {
		cert := ca.Issue("server", name)
		server := scripted.Start(t, scripted.Options{GRPC: []grpc.ServerOption{grpc.Creds(credentials.NewServerTLSFromCert(&cert.TLS))}})
		settings := call{Target: server.Addr, CAFile: ca.File}
		if name == "other.test" {
			settings.TimeoutMs = 500
		}
		openWith(t, settings).expect(write("k"), want...)
	}
}

// replaceFile replaces a file at once, as Kubernetes does.
func replaceFile(path string, content []byte) error {
	if err := os.WriteFile(path+".new", content, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

func TestARenewedTokenFileIsUsed(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "token")
	renew := func(token string) {
		if err := replaceFile(path, []byte(token)); err != nil {
			t.Error(err)
		}
	}
	var valid atomic.Value
	refuse := scripted.Refuse(codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED)
	server := scripted.Start(t, scripted.Options{OnPing: func(call scripted.Call) error {
		switch call.Headers["authorization"][0] {
		case valid.Load():
			return nil
		case "Bearer expiring": // It is renewed between the library's read and the server's check.
			renew("third")
		}
		return refuse(call)
	}})
	reopen := func(token, accepted string) {
		renew(token)
		valid.Store("Bearer " + accepted)
		server.Cut()
	}

	reopen("\ufefffirst\r\n", "first") // as Notepad saves it
	c := openWith(t, call{Target: server.Addr, TokenFile: path})
	c.expect(get("k"), `"k"`)
	reopen("second\n", "second")
	c.expect(get("k"), `"k"`)
	reopen("", "second") // It is being rewritten.
	c.expect(get("k"), `"k"`)
	reopen("expiring", "third")
	c.expect(get("k"), `"k"`)
	reopen("wrong", "fourth")
	c.expect(get("k"), "UNAUTHENTICATED UNAUTHENTICATED")
}

func TestARenewedClientCertificateIsUsed(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	var presented atomic.Value
	server := scripted.Start(t, scripted.Options{GRPC: []grpc.ServerOption{grpc.Creds(credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{ca.Issue("server", "renewed.test").TLS},
		ClientCAs:    ca.ClientConfig().RootCAs,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		VerifyConnection: func(state tls.ConnectionState) error {
			presented.Store(state.PeerCertificates[0].Subject.CommonName)
			return nil
		},
	}))}})
	first, second := ca.Issue("first"), ca.Issue("second")
	c := openWith(t, call{Target: publish(t, "renewed.test", server), CAFile: ca.File, CertFile: first.CertFile, KeyFile: first.KeyFile})
	c.expect(get("k"), `"k"`)

	if err := errors.Join(os.Rename(second.CertFile, first.CertFile), os.Rename(second.KeyFile, first.KeyFile)); err != nil {
		t.Fatal(err)
	}
	server.Cut()
	c.expect(get("k"), `"k"`)
	if got := presented.Load(); got != "second" {
		t.Errorf("the new stream presented the certificate of %q", got)
	}
}
