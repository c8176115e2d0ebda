// Package testissuer stands in for the API server of Kubernetes, as the issuer of service accounts'
// tokens. Unlike the real one, which test/deploy uses, it signs any claims and can be made to fail.
package testissuer

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const name, serversToken = "https://kubernetes.default.svc", "the server's own token"

// An Issuer publishes keys over HTTPS for as long as its test.
type Issuer struct {
	// Flags make a server use this issuer.
	Flags []string
	// Down makes every request fail.
	Down atomic.Bool
	// Requests counts those for the keys.
	Requests atomic.Int64

	t    testing.TB
	mu   sync.Mutex
	keys []jose.JSONWebKey // the last signs
}

// Start starts an issuer with one key.
func Start(t testing.TB) *Issuer {
	i := &Issuer{t: t}
	i.Rotate(0)
	server := httptest.NewTLSServer(http.HandlerFunc(i.serve))
	t.Cleanup(server.Close)
	authority := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	credentials := testcluster.Mount(t, testcluster.Files{"token": serversToken, "ca.crt": string(authority)})
	i.Flags = []string{"--kubernetes-api", server.URL, "--kubernetes-credentials-dir", credentials.Path("")}
	return i
}

// Rotate signs with a new key from now on, and goes on publishing that many of the old ones.
func (i *Issuer) Rotate(keep int) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	i.check(err)
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keys = append(i.keys[len(i.keys)-keep:], jose.JSONWebKey{Key: key, KeyID: rand.Text()})
}

// Claims returns those of a valid token for NAMESPACE/NAME.
func Claims(account string, lifetime time.Duration) jwt.Claims {
	return jwt.Claims{
		Issuer: name, Audience: jwt.Audience{"slotgate"}, Subject: "system:serviceaccount:" + strings.Replace(account, "/", ":", 1),
		NotBefore: jwt.NewNumericDate(time.Now()), Expiry: jwt.NewNumericDate(time.Now().Add(lifetime)),
	}
}

// Sign returns a token.
func (i *Issuer) Sign(claims jwt.Claims) string {
	i.mu.Lock()
	defer i.mu.Unlock()
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: i.keys[len(i.keys)-1]}, nil)
	i.check(err)
	token, err := jwt.Signed(signer).Claims(claims).Serialize()
	i.check(err)
	return token
}

func (i *Issuer) serve(w http.ResponseWriter, r *http.Request) {
	i.mu.Lock()
	defer i.mu.Unlock()
	switch {
	case i.Down.Load():
		w.WriteHeader(http.StatusServiceUnavailable)
	case r.Header.Get("Authorization") != "Bearer "+serversToken:
		w.WriteHeader(http.StatusForbidden)
	case r.URL.Path == "/.well-known/openid-configuration":
		_ = json.NewEncoder(w).Encode(map[string]string{"issuer": name}) // It fails only if the server has left.
	case r.URL.Path == "/openid/v1/jwks":
		i.Requests.Add(1)
		var public jose.JSONWebKeySet
		for _, key := range i.keys {
			public.Keys = append(public.Keys, key.Public())
		}
		_ = json.NewEncoder(w).Encode(public)
	}
}

func (i *Issuer) check(err error) {
	if err != nil {
		i.t.Fatal(err)
	}
}
