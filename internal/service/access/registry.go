// Package access says who a caller is and what it may do, as the callers file
// has it. Which rights and keys a request needs is for package service to say.
package access

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/slotgate/slotgate/internal/configfile"
)

// Every refusal wraps one of these.
var (
	ErrUnauthenticated = errors.New("unauthenticated")
	ErrForbidden       = errors.New("forbidden")
	ErrOverRate        = errors.New("over the rate limit")
)

// A Registry is the current content of a callers file.
type Registry struct {
	roster *configfile.Value[*roster]
}

// A roster is one version of the file.
type roster struct {
	byName     map[string]*Caller
	byToken    tokenIndex
	byIdentity map[identity]*Caller
}

// An identity is one of the names in a certificate.
type identity struct{ kind, name string }

const (
	uriSAN     = "uri"
	dnsSAN     = "dns"
	commonName = "cn"
)

func newIdentity(kind, name string) identity {
	if kind == dnsSAN {
		name = strings.ToLower(name)
	}
	return identity{kind, name}
}

// Open reads a callers file and follows its changes until ctx ends.
func Open(ctx context.Context, log *slog.Logger, path string) (*Registry, error) {
	// Buckets outlive the rosters, so that a reload refills none.
	buckets := map[string]*bucket{}
	load := func() (*roster, error) {
		next, err := readRoster(path)
		if err != nil {
			return nil, err
		}
		for name, caller := range next.byName {
			if buckets[name] == nil {
				buckets[name] = new(bucket)
			}
			caller.bucket = buckets[name]
		}
		return next, nil
	}
	current, err := configfile.Watch(ctx, log, load, path)
	if err != nil {
		return nil, err
	}
	return &Registry{current}, nil
}

// Authenticate returns the caller that a bearer token names or, if token is
// empty, the one that cert names. cert is a verified leaf, or nil. A bad token
// never falls back on the certificate, which may be that of a shared proxy.
func (r *Registry) Authenticate(token string, cert *x509.Certificate) (*Caller, error) {
	roster := r.roster.Get()
	switch {
	case token != "":
		if caller := roster.byToken.find(hashToken(token)); caller != nil {
			return caller, nil
		}
		return nil, fmt.Errorf("%w: the bearer token belongs to no caller", ErrUnauthenticated)
	case cert != nil:
		if caller := roster.holderOf(cert); caller != nil {
			return caller, nil
		}
		return nil, fmt.Errorf("%w: no bearer token was sent, and the client certificate names no caller", ErrUnauthenticated)
	}
	return nil, fmt.Errorf(`%w: send "authorization: Bearer TOKEN" or a client certificate`, ErrUnauthenticated)
}

// NamesCertificates reports whether any caller is known by a certificate.
func (r *Registry) NamesCertificates() bool { return len(r.roster.Get().byIdentity) > 0 }

// Changed returns a channel that is closed at the next successful reload.
// To miss none, call it before Authenticate.
func (r *Registry) Changed() <-chan struct{} { return r.roster.Changed() }

func (r *roster) holderOf(cert *x509.Certificate) *Caller {
	for _, uri := range cert.URIs {
		if caller := r.byIdentity[newIdentity(uriSAN, uri.String())]; caller != nil {
			return caller
		}
	}
	for _, name := range cert.DNSNames {
		if caller := r.byIdentity[newIdentity(dnsSAN, name)]; caller != nil {
			return caller
		}
	}
	return r.byIdentity[newIdentity(commonName, cert.Subject.CommonName)]
}
