package testcluster

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// A CA is a certificate authority that lives as long as its test.
type CA struct {
	File string // its certificate, as PEM

	t    testing.TB
	root Cert
}

// A Cert is a certificate and its key, in memory and as PEM files.
type Cert struct {
	CertFile, KeyFile string
	TLS               tls.Certificate
}

// NewCA makes an authority that nothing else trusts.
func NewCA(t testing.TB) *CA {
	t.Helper()
	root := sign(t, nil, &x509.Certificate{
		Subject:               pkix.Name{CommonName: "test authority " + rand.Text()},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
	return &CA{File: root.CertFile, t: t, root: root}
}

// Issue makes a certificate that is good for both a server and a client. Each
// of names is an IP address, a URI or a DNS name.
func (ca *CA) Issue(commonName string, names ...string) Cert {
	ca.t.Helper()
	return ca.IssueUntil(time.Time{}, commonName, names...)
}

// IssueUntil is Issue for a certificate that is valid for a day until end, unless that is zero.
func (ca *CA) IssueUntil(end time.Time, commonName string, names ...string) Cert {
	ca.t.Helper()
	template := &x509.Certificate{
		NotAfter:    end,
		Subject:     pkix.Name{CommonName: commonName},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else if uri, err := url.Parse(name); err == nil && uri.IsAbs() {
			template.URIs = append(template.URIs, uri)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	return sign(ca.t, &ca.root.TLS, template)
}

// ClientConfig trusts ca alone, and presents certs, if any.
func (ca *CA) ClientConfig(certs ...Cert) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(ca.root.TLS.Leaf)
	for _, cert := range certs {
		config.Certificates = append(config.Certificates, cert.TLS)
	}
	return config
}

// sign completes template with a new key. With no issuer, it signs itself.
func sign(t testing.TB, issuer *tls.Certificate, template *x509.Certificate) Cert {
	t.Helper()
	fatalIf := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("make a certificate: %v", err)
		}
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	fatalIf(err)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotAfter = cmp.Or(template.NotAfter, time.Now().Add(23*time.Hour))
	template.NotBefore = template.NotAfter.Add(-24 * time.Hour)
	certDER, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	fatalIf(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	fatalIf(err)

	dir := t.TempDir()
	cert := Cert{CertFile: filepath.Join(dir, "tls.crt"), KeyFile: filepath.Join(dir, "tls.key")}
	fatalIf(os.WriteFile(cert.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	fatalIf(os.WriteFile(cert.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	cert.TLS, err = tls.LoadX509KeyPair(cert.CertFile, cert.KeyFile)
	fatalIf(err)
	return cert
}
