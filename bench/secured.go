package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/slotgate/slotgate/internal/service/access"
)

// secured is slotgate behind TLS, with or without a callers file.
type secured struct{ token bool }

const callersFile = `callers:
  - name: bench
    token-hashes: [%q]
    prefixes: ["key:"]
    rights: [read]
`

func (s secured) start(ctx context.Context, bed *testbed) (*endpoint, error) {
	dir, err := os.MkdirTemp("", "slotgate-bench-")
	if err != nil {
		return nil, err
	}
	bed.onClose(func() error { return os.RemoveAll(dir) })
	cert, key, err := selfSigned()
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(cert)
	v := variant{dial: []grpc.DialOption{grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: roots}))}}
	files := map[string][]byte{"tls-cert-file": cert, "tls-key-file": key}
	if s.token {
		token, hash := access.NewToken()
		files["callers-file"] = fmt.Appendf(nil, callersFile, hash)
		v.dial = append(v.dial, grpc.WithPerRPCCredentials(header{"authorization": "Bearer " + token}))
	}
	for flag, content := range files {
		path := filepath.Join(dir, flag)
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return nil, err
		}
		v.flags = append(v.flags, "--"+flag, path)
	}
	return v.start(ctx, bed)
}

// selfSigned returns a certificate for 127.0.0.1 and its key, as PEM.
func selfSigned() (cert, key []byte, err error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().AddDate(0, 0, 1)}
	if cert, err = x509.CreateCertificate(rand.Reader, template, template, public, private); err != nil {
		return nil, nil, err
	}
	key, err = x509.MarshalPKCS8PrivateKey(private)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), err
}

// A header is metadata that is sent with every call.
type header map[string]string

func (h header) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return h, nil
}

func (header) RequireTransportSecurity() bool { return true }
