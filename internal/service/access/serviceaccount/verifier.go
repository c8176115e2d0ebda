// Package serviceaccount checks the tokens of Kubernetes service accounts against the
// cluster's signing keys. It needs the API server only for a key that it has not seen.
package serviceaccount

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/maypok86/otter/v2"

	"github.com/slotgate/slotgate/internal/configfile"
)

var (
	// ErrInvalid is wrapped in the refusal of a token.
	ErrInvalid = errors.New("the token is no valid token of a service account")
	// ErrNoKey is wrapped in the error for a token that cannot be judged now. Another server may know its key.
	ErrNoKey = errors.New("the key that signed the token is not known, and the keys of Kubernetes cannot be fetched now")
)

// Config sets up a Verifier.
type Config struct {
	// APIServer is a URL. CredentialsDir holds the server's own token, and ca.crt.
	APIServer, CredentialsDir string
	// Audience must be among a token's audiences.
	Audience string
	// Issuers are accepted besides the one that the API server names.
	Issuers []string
	// Watcher is told how each fetch of the keys went.
	Watcher *configfile.Watcher
}

// An Account is what a valid token says.
type Account struct {
	Name    string // NAMESPACE/NAME
	Expires time.Time
}

// A Verifier checks tokens. It knows no key until Run has fetched them.
type Verifier struct {
	config Config
	keys   atomic.Pointer[keySet]
	// verified saves a unary call the check of a signature, which would double its cost.
	verified *otter.Cache[[sha256.Size]byte, verifiedToken]

	nextFetch atomic.Pointer[fetch]
	wanted    chan struct{} // asks Run to begin nextFetch
	waiters   atomic.Int32
}

type verifiedToken struct {
	Account
	under *keySet
}

const (
	maxVerified = 16 << 10
	// maxTokenBytes is many times the size of a real token.
	maxTokenBytes = 16 << 10
	// clockSkew is how far the API server's clock may be ahead, when a new token is used at once.
	clockSkew = time.Minute
)

// algorithms are those with which Kubernetes signs.
var algorithms = []jose.SignatureAlgorithm{jose.RS256, jose.ES256, jose.ES384, jose.ES512}

// New returns a Verifier.
func New(config Config) *Verifier {
	v := &Verifier{
		config: config, wanted: make(chan struct{}, 1),
		verified: otter.Must(&otter.Options[[sha256.Size]byte, verifiedToken]{MaximumSize: maxVerified}),
	}
	v.keys.Store(&keySet{replaced: make(chan struct{})})
	v.nextFetch.Store(newFetch())
	return v
}

// IsJWT reports whether a token has the three parts of one.
func IsJWT(token string) bool { return strings.Count(token, ".") == 2 }

// Verify returns the account of a valid token. It may wait for the keys to be fetched.
func (v *Verifier) Verify(ctx context.Context, token string) (Account, error) {
	digest := sha256.Sum256([]byte(token))
	known, ok := v.verified.GetIfPresent(digest)
	if ok && known.under == v.keys.Load() && time.Now().Before(known.Expires) {
		return known.Account, nil
	}
	if len(token) > maxTokenBytes {
		return Account{}, invalid("it is too long")
	}
	parsed, err := jwt.ParseSigned(token, algorithms)
	if err != nil { // The library's error may quote a part of the token.
		return Account{}, invalid("it is not a JWT that is signed with RS256 or ECDSA")
	}
	keyID := parsed.Headers[0].KeyID
	keys, err := v.keysWith(ctx, keyID)
	if err != nil {
		return Account{}, err
	}
	var claims jwt.Claims
	if parsed.Claims(keys.byID[keyID], &claims) != nil {
		return Account{}, invalid("its signature does not match")
	}
	account, err := v.accountOf(&claims, keys.issuer)
	if err == nil {
		v.verified.Set(digest, verifiedToken{account, keys})
	}
	return account, err
}

// accountOf checks the claims of a token whose signature is right.
func (v *Verifier) accountOf(claims *jwt.Claims, issuer string) (Account, error) {
	now := time.Now()
	name, isAccount := strings.CutPrefix(claims.Subject, "system:serviceaccount:")
	switch {
	case claims.Issuer != issuer && !slices.Contains(v.config.Issuers, claims.Issuer):
		return Account{}, invalid(fmt.Sprintf("its issuer is %q, and the cluster's is %q", claims.Issuer, issuer))
	case !claims.Audience.Contains(v.config.Audience):
		return Account{}, invalid(fmt.Sprintf("it lacks the audience %q: mount a projected token with that audience", v.config.Audience))
	case claims.Expiry == nil:
		return Account{}, invalid("it never expires: mount a projected token")
	case !now.Before(claims.Expiry.Time()):
		return Account{}, invalid("it expired at " + claims.Expiry.Time().UTC().Format(time.RFC3339) + ": read its file again")
	case claims.NotBefore != nil && now.Add(clockSkew).Before(claims.NotBefore.Time()):
		return Account{}, invalid("it is not valid yet: check the clocks")
	case !isAccount || strings.Count(name, ":") != 1:
		return Account{}, invalid("its subject is not a service account")
	}
	return Account{strings.Replace(name, ":", "/", 1), claims.Expiry.Time()}, nil
}

func invalid(why string) error { return fmt.Errorf("%w: %s", ErrInvalid, why) }
