package security

import (
	"context"
	"encoding/base64"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/internal/testutil/testissuer"
)

const account = "shop/checkout"

var (
	accountsFile = callersFile(caller("checkout", allRights, "service-accounts: ["+account+"]"))
	keyUnknown   = outcome{code: codes.Unavailable}
	draining     = outcome{code: codes.Unavailable, reason: cachev1.Reason_REASON_DRAINING}
)

func bearing(t *testing.T, token string) context.Context { return authorized(t, "Bearer "+token) }

// expectSoon repeats a Get while the keys are being fetched, which a busy machine can make slow.
func (s guardedServer) expectSoon(t *testing.T, what, token string, want outcome) (got outcome) {
	t.Helper()
	testcluster.Eventually(t, "the keys to be fetched", func() bool {
		got = get(bearing(t, token), s, "ours:a")
		return !strings.Contains(got.message, "does not answer")
	})
	got.expect(t, what, want)
	return got
}

func TestOnlyAValidTokenOfAServiceAccountIsAccepted(t *testing.T) {
	t.Parallel()
	issuer := testissuer.Start(t)
	s := startGuarded(t, accountsFile, append(issuer.Flags, "--service-account-issuers=former")...)
	changed := func(change func(*jwt.Claims)) string {
		claims := testissuer.Claims(account, time.Hour)
		change(&claims)
		return issuer.Sign(claims)
	}
	valid := changed(func(*jwt.Claims) {})
	s.expectSoon(t, "a valid token", valid, served)
	s.expectSoon(t, "a listed issuer", changed(func(c *jwt.Claims) { c.Issuer = "former" }), served)
	s.expectSoon(t, "a clock that is ahead", changed(func(c *jwt.Claims) { *c.NotBefore += 20 }), served)
	get(bearing(t, valid), s, "theirs:a").expect(t, "another caller's key", forbidden)
	get(as(t, "checkout"), s, "ours:a").expect(t, "its static token", served)

	parts, encode := strings.Split(valid, "."), base64.RawURLEncoding.EncodeToString
	otherClaims := strings.Split(changed(func(c *jwt.Claims) { *c.Expiry += 3600 }), ".")[1]
	for token, want := range map[string]string{
		changed(func(c *jwt.Claims) { c.Audience = jwt.Audience{c.Issuer} }): `lacks the audience "slotgate"`,
		changed(func(c *jwt.Claims) { c.Issuer = "another" }):                `its issuer is "another"`,
		changed(func(c *jwt.Claims) { *c.Expiry = *c.NotBefore - 1 }):        "it expired",
		changed(func(c *jwt.Claims) { c.Expiry = nil }):                      "never expires",
		changed(func(c *jwt.Claims) { *c.NotBefore += 600 }):                 "not valid yet",
		changed(func(c *jwt.Claims) { c.Subject = "shop:checkout" }):         "not a service account",
		changed(func(c *jwt.Claims) { c.Subject += "2" }):                    "shop/checkout2 belongs to no caller",
		encode([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".":              "signed with RS256 or ECDSA",
		encode([]byte(`{"alg":"HS256"}`)) + "." + parts[1] + "." + parts[2]:  "signed with RS256 or ECDSA",
		parts[0] + "." + otherClaims + "." + parts[2]:                        "signature does not match",
		testissuer.Start(t).Sign(testissuer.Claims(account, time.Hour)):      "no key of this Kubernetes cluster",
	} {
		expectText(t, "the refusal", s.expectSoon(t, want, token, unauthenticated).message, want)
		if strings.Contains(s.Logs(), strings.Split(token, ".")[1]) {
			t.Errorf("the log holds the token of %q", want)
		}
	}

	stream := openStream(bearing(t, valid), t, s)
	exchange(stream, uses["Get"].request([]byte("ours:a")))[0].expect(t, "a stream", served)
	swap(t, s.Server, s.volume, callersFile(caller("checkout", allRights, "service-accounts: [shop/other]")), reloaded)
	_, err := stream.Recv()
	outcomeOf(err).expect(t, "the stream of a removed account", unauthenticated)
	get(bearing(t, valid), s, "ours:a").expect(t, "a removed account", unauthenticated)
}

func TestKeysRotateAndTheAPIServerCanBeDown(t *testing.T) {
	t.Parallel()
	issuer := testissuer.Start(t)
	issuer.Down.Store(true)
	s := startGuarded(t, accountsFile, issuer.Flags...)
	newToken := func() string { return issuer.Sign(testissuer.Claims(account, time.Hour)) }
	first := newToken()
	s.expectSoon(t, "before any key is known", first, keyUnknown)
	get(as(t, "checkout"), s, "ours:a").expect(t, "a static token meanwhile", served)
	_, page := s.Admin("/status.json")
	expectText(t, "the status page", page, "keys of service accounts cannot be fetched")
	expectMetric(t, s.Server, "slotgate_service_account_keys_fetch_failed", 1)
	issuer.Down.Store(false)
	s.expectSoon(t, "once the API server is up", first, served)

	issuer.Rotate(1)
	second := newToken()
	s.expectSoon(t, "a new key", second, served)
	stream := openStream(bearing(t, second), t, s)

	issuer.Down.Store(true)
	unseen := newToken()
	issuer.Rotate(1) // The first key is dropped.
	s.expectSoon(t, "a new key in an outage", newToken(), keyUnknown)
	for _, token := range []string{first, second, unseen} {
		get(bearing(t, token), s, "ours:a").expect(t, "a known key in an outage", served)
	}
	swap(t, s.Server, s.volume, callersFile(caller("checkout", allRights, "service-accounts: ["+account+", shop/other]")), reloaded)
	exchange(stream, uses["Get"].request([]byte("ours:a")))[0].expect(t, "a stream through a reload in an outage", served)

	issuer.Down.Store(false)
	s.expectSoon(t, "the new key after the outage", newToken(), served)
	s.expectSoon(t, "a dropped key, whose token was once accepted", first, unauthenticated)
}

func TestUnknownKeysDoNotLoadTheAPIServer(t *testing.T) {
	t.Parallel()
	issuer, stranger := testissuer.Start(t), testissuer.Start(t)
	began := time.Now()
	s := startGuarded(t, accountsFile, issuer.Flags...)
	var calls sync.WaitGroup
	for range 400 {
		stranger.Rotate(0)
		ctx := bearing(t, stranger.Sign(testissuer.Claims(account, time.Hour)))
		calls.Go(func() {
			if got := get(ctx, s, "ours:a"); !got.is(unauthenticated) {
				got.expect(t, "a made-up key", keyUnknown)
			}
		})
	}
	calls.Wait()
	if got, most := issuer.Requests.Load(), 1+int64(time.Since(began).Seconds()); got > most {
		t.Errorf("the keys were fetched %d times, want at most %d", got, most)
	}
}

func TestAStreamEndsWhenItsTokenExpiresAndNoCallFails(t *testing.T) {
	t.Parallel()
	issuer := testissuer.Start(t)
	s := startGuarded(t, accountsFile, issuer.Flags...)
	renewed := issuer.Sign(testissuer.Claims(account, time.Hour))
	s.expectSoon(t, "a valid token", renewed, served)

	expiring := issuer.Sign(testissuer.Claims(account, 4*time.Second))
	older := openStream(bearing(t, expiring), t, s)
	newer := openStream(metadata.AppendToOutgoingContext(bearing(t, expiring), "slotgate-features", "goodbye"), t, s)
	volume := testcluster.Mount(t, testcluster.Files{"token": expiring})
	library, err := client.New(s.Addr, client.WithTokenFile(volume.Path("token")))
	check(t, err)
	defer library.Close()
	check(t, library.WaitReady(t.Context()))
	volume.Update(testcluster.Files{"token": renewed})

	var count int64
	testcluster.Eventually(t, "the older stream to end", func() bool {
		n, err := library.Increment(t.Context(), "ours:n", 1, 0)
		if count++; err != nil || n != count {
			t.Fatalf("increment %d gave %d, %v", count, n, err)
		}
		return s.Metric("slotgate_calls_total", "method=Multiplex", "reason=DRAINING") == 2
	})
	_, err = older.Recv()
	outcomeOf(err).expect(t, "an older client", draining)
	if message, err := newer.Recv(); !message.GetGoodbye() {
		t.Errorf("a newer client got %v, %v", message, err)
	}
	get(bearing(t, expiring), s, "ours:a").expect(t, "the expired token", unauthenticated)
	expectText(t, "the library's streams", fmt.Sprint(s.Metric("slotgate_calls_total", "method=Multiplex", "code=OK")), "1")
}
