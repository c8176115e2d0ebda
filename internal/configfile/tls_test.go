package configfile_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func mountTLS(t *testing.T, secret testcluster.Files) (*testcluster.Volume, configfile.TLSFiles) {
	volume := testcluster.Mount(t, secret)
	return volume, configfile.TLSFiles{Cert: volume.Path("tls.crt"), Key: volume.Path("tls.key"), CA: volume.Path("ca.crt")}
}

// handshake reads to the end, so that the client receives any session ticket.
func handshake(client, server *tls.Config) (tls.ConnectionState, error) {
	near, far := net.Pipe()
	served := make(chan error)
	go func() {
		err := tls.Server(far, server).Handshake()
		far.Close()
		served <- err
	}()
	client.ServerName, client.NextProtos = "server", []string{"h2"}
	conn := tls.Client(near, client)
	_, err := io.ReadAll(conn)
	near.Close()
	return conn.ConnectionState(), errors.Join(err, <-served)
}

func TestServerAndClientReloadTheirFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ca := testcluster.NewCA(t)
		volume, files := mountTLS(t, testcluster.TLSSecret(t, ca.Issue("old", "server"), ca))
		server, err := configfile.ServerTLS(t.Context(), &configfile.Watcher{Log: quiet}, files)
		if err != nil {
			t.Fatal(err)
		}
		client, err := configfile.ClientTLS(t.Context(), &configfile.Watcher{Log: quiet}, files)
		if err != nil {
			t.Fatal(err)
		}
		stale := client()
		stale.ClientSessionCache = tls.NewLRUClientSessionCache(1)
		if state, err := handshake(stale, server); err != nil || state.NegotiatedProtocol != "h2" {
			t.Fatalf("the first handshake agreed on %q, %v", state.NegotiatedProtocol, err)
		}

		ca = testcluster.NewCA(t)
		volume.Update(testcluster.TLSSecret(t, ca.Issue("new", "server"), ca))
		awaitReload()
		if state, err := handshake(client(), server); err != nil || state.PeerCertificates[0].Subject.CommonName != "new" {
			t.Errorf("the handshake after the rotation did not use the new files: %v", err)
		}
		stale.RootCAs = client().RootCAs
		if _, err := handshake(stale, server); err == nil {
			t.Error("a client of the removed authority was accepted")
		}
	})
}

func TestPEMFiles(t *testing.T) {
	authority := testcluster.NewCA(t)
	ours := testcluster.TLSSecret(t, authority.Issue("a"), authority)
	theirs := testcluster.TLSSecret(t, authority.Issue("b"), authority)
	cert, key, ca := ours["tls.crt"], ours["tls.key"], ours["ca.crt"]
	for name, tc := range map[string]struct{ cert, key, ca, wantErr string }{
		"saved on Windows":     {"\ufeff" + strings.ReplaceAll(cert, "\n", "\r\n"), key, ca, ""},
		"CR line ends":         {strings.ReplaceAll(cert, "\n", "\r"), key, ca, ""},
		"indented":             {cert, "  " + strings.ReplaceAll(key, "\n", "\n  "), ca, ""},
		"all in one":           {key + cert, key + cert, "# ours\n" + ca, ""},
		"joined on one line":   {cert, key, strings.TrimSpace(ca) + cert, ""},
		"swapped":              {key, cert, ca, "tls.crt: found no certificate"},
		"another's key":        {cert, theirs["tls.key"], ca, "tls.key: tls: private key does not match"},
		"encrypted key":        {cert, strings.ReplaceAll(key, "PRIVATE", "ENCRYPTED PRIVATE"), ca, "tls.key:1: the key is encrypted"},
		"no authority":         {cert, key, "", "ca.crt: found no certificate"},
		"one authority is cut": {cert, key, "\n\n" + cert[:100] + "\n" + ca, "ca.crt:3: the PEM block is damaged"},
	} {
		t.Run(name, func(t *testing.T) {
			_, files := mountTLS(t, testcluster.Files{"tls.crt": tc.cert, "tls.key": tc.key, "ca.crt": tc.ca})
			_, err := configfile.ServerTLS(t.Context(), &configfile.Watcher{Log: quiet}, files)
			if (err == nil) != (tc.wantErr == "") || err != nil && !strings.Contains(err.Error(), tc.wantErr) {
				t.Errorf("got %v, want %q", err, tc.wantErr)
			}
		})
	}
}

func TestHalfAKeyPairIsRefused(t *testing.T) {
	for files, want := range map[configfile.TLSFiles]string{
		{Cert: "a.crt"}: "a.crt needs a key file",
		{Key: "a.key"}:  "a.key needs a certificate file",
		{CA: "ca.crt"}:  "needs a certificate file and a key file",
	} {
		if _, err := configfile.ServerTLS(t.Context(), &configfile.Watcher{Log: quiet}, files); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", files, err, want)
		}
	}
}

func TestAClientWithoutFilesTrustsTheSystem(t *testing.T) {
	client, err := configfile.ClientTLS(t.Context(), &configfile.Watcher{Log: quiet}, configfile.TLSFiles{})
	if err != nil {
		t.Fatal(err)
	}
	if config := client(); config.RootCAs != nil || config.InsecureSkipVerify {
		t.Error("the system's roots are not used")
	}
}
