// Package access identifies callers and checks their rights, prefixes and rates
// against the callers file. Package service decides what a request needs.
package access

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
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
	callers *configfile.Value[*callerSet]
}

// A callerSet is the callers of one version of the file.
type callerSet struct {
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
func Open(ctx context.Context, watcher *configfile.Watcher, path string) (*Registry, error) {
	// Buckets are kept across reloads, so that a reload resets no rate limit.
	buckets := map[string]*bucket{}
	load := func() (*callerSet, error) {
		next, err := readCallersFile(path)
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
	current, err := configfile.Watch(ctx, watcher, load, path)
	if err != nil {
		return nil, err
	}
	return &Registry{current}, nil
}

// Authenticate returns the caller that a bearer token names or, if token is
// empty, the one that cert names. cert is a verified leaf, or nil. A bad token
// never falls back on the certificate, which may be that of a shared proxy.
func (r *Registry) Authenticate(token string, cert *x509.Certificate) (*Caller, error) {
	callers := r.callers.Get()
	switch {
	case token != "":
		if caller := callers.byToken.find(hashToken(token)); caller != nil {
			return caller, nil
		}
		return nil, fmt.Errorf("%w: the bearer token belongs to no caller", ErrUnauthenticated)
	case cert != nil:
		if caller := callers.holderOf(cert); caller != nil {
			return caller, nil
		}
		return nil, fmt.Errorf("%w: no bearer token was sent, and the client certificate names no caller", ErrUnauthenticated)
	}
	return nil, fmt.Errorf(`%w: send "authorization: Bearer TOKEN" or a client certificate`, ErrUnauthenticated)
}

// NamesCertificates reports whether any caller is known by a certificate.
func (r *Registry) NamesCertificates() bool { return len(r.callers.Get().byIdentity) > 0 }

// Changed returns a channel that is closed at the next successful reload.
// To miss none, call it before Authenticate.
func (r *Registry) Changed() <-chan struct{} { return r.callers.Changed() }

func (r *callerSet) holderOf(cert *x509.Certificate) *Caller {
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
