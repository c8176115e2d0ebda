package access

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/slotgate/slotgate/internal/service/access/serviceaccount"
)

// A Credential is what a client has proved. A stream keeps it, to find its caller again when the file changes.
type Credential struct {
	// At most one of these is set.
	token   tokenHash
	account string
	cert    *x509.Certificate

	// Expires is zero if the credential does not.
	Expires time.Time
}

// Verify checks a bearer token or, if that is empty, takes cert, which is a verified leaf or nil. A bad
// token never falls back on the certificate, which may be that of a shared proxy.
func (r *Registry) Verify(ctx context.Context, token string, cert *x509.Certificate) (Credential, error) {
	if token == "" {
		return Credential{cert: cert}, nil
	}
	callers, hash := r.callers.Get(), hashToken(token)
	if len(callers.byAccount) == 0 || !serviceaccount.IsJWT(token) || callers.byToken.find(hash) != nil {
		return Credential{token: hash}, nil
	}
	if r.accounts == nil {
		return Credential{}, fmt.Errorf("%w: the server cannot check a service account's token without --kubernetes-api", ErrUnauthenticated)
	}
	account, err := r.accounts.Verify(ctx, token)
	if errors.Is(err, serviceaccount.ErrInvalid) {
		err = fmt.Errorf("%w: %w", ErrUnauthenticated, err)
	}
	return Credential{account: account.Name, Expires: account.Expires}, err
}

// CallerOf returns the caller that the file now names for a credential.
func (r *Registry) CallerOf(c Credential) (*Caller, error) {
	var caller *Caller
	problem := `send "authorization: Bearer TOKEN" or a client certificate`
	switch callers := r.callers.Get(); {
	case c.account != "":
		if caller = callers.byAccount[c.account]; caller == nil {
			problem = "the service account " + c.account + " belongs to no caller"
		}
	case c.token != tokenHash{}:
		caller, problem = callers.byToken.find(c.token), "the bearer token belongs to no caller"
	case c.cert != nil:
		caller, problem = callers.holderOf(c.cert), "no bearer token was sent, and the client certificate names no caller"
	}
	if caller == nil {
		return nil, fmt.Errorf("%w: %s", ErrUnauthenticated, problem)
	}
	return caller, nil
}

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
