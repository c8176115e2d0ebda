package configfile

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
)

// TLSFiles are the paths of PEM files. Cert and Key may be the same file.
type TLSFiles struct {
	Cert string // our certificate, followed by its intermediates
	Key  string // its private key
	CA   string // the authorities that may sign the peer's certificate
}

// ServerTLS returns a configuration that uses the current files for each
// handshake. With a CA, clients must present a certificate that it signed.
func ServerTLS(ctx context.Context, w *Watcher, files TLSFiles) (*tls.Config, error) {
	if files.Cert == "" && files.Key == "" {
		return nil, errors.New("serving TLS needs a certificate file and a key file")
	}
	config, err := files.watch(ctx, w, func(own []tls.Certificate, authorities *x509.CertPool) *tls.Config {
		config := &tls.Config{Certificates: own, NextProtos: []string{"h2"}}
		if authorities != nil {
			config.ClientCAs = authorities
			config.ClientAuth = tls.RequireAndVerifyClientCert
			// A resumed session would stay valid after its CA was removed from the file.
			config.SessionTicketsDisabled = true
		}
		return config
	})
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return config.Get(), nil },
	}, nil
}

// ClientTLS returns a function that makes a new configuration from the current
// files, for one connection. Without a CA it trusts the system's roots.
func ClientTLS(ctx context.Context, w *Watcher, files TLSFiles) (func() *tls.Config, error) {
	config, err := files.watch(ctx, w, func(own []tls.Certificate, authorities *x509.CertPool) *tls.Config {
		return &tls.Config{Certificates: own, RootCAs: authorities}
	})
	if err != nil {
		return nil, err
	}
	return func() *tls.Config { return config.Get().Clone() }, nil
}

func (f TLSFiles) watch(ctx context.Context, w *Watcher, configure func([]tls.Certificate, *x509.CertPool) *tls.Config) (*Value[*tls.Config], error) {
	switch {
	case f.Cert != "" && f.Key == "":
		return nil, fmt.Errorf("the certificate %s needs a key file", f.Cert)
	case f.Cert == "" && f.Key != "":
		return nil, fmt.Errorf("the key %s needs a certificate file", f.Key)
	}
	load := func() (_ *tls.Config, err error) {
		var own []tls.Certificate
		if f.Cert != "" {
			pair, err := readKeyPair(f.Cert, f.Key)
			if err != nil {
				return nil, err
			}
			own = append(own, pair)
		}
		var authorities *x509.CertPool
		if f.CA != "" {
			if authorities, err = readAuthorities(f.CA); err != nil {
				return nil, err
			}
		}
		return configure(own, authorities), nil
	}
	paths := slices.DeleteFunc([]string{f.Cert, f.Key, f.CA}, func(path string) bool { return path == "" })
	return Watch(ctx, w, load, paths...)
}
