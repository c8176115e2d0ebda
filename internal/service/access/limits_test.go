package access_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/service/access"
)

// refusedBy returns the name of the limit that err reports, or "" if err is nil.
func refusedBy(err error) (limit string, retryAfter time.Duration) {
	if refusal, ok := errors.AsType[*access.LimitError](err); ok {
		return refusal.Limit.String(), refusal.RetryAfter
	} else if err != nil {
		return err.Error(), 0
	}
	return "", 0
}

func wantRefusal(t *testing.T, why string, err error, want string) (retryAfter time.Duration) {
	t.Helper()
	got, retryAfter := refusedBy(err)
	if got != want {
		t.Fatalf("%s: refused by %q, want %q", why, got, want)
	}
	return retryAfter
}

const admitted, overKeys, overBytes = "", "keys-per-second", "written-bytes-per-second"

func TestRate(t *testing.T) {
	withRate := func(rate int) string {
		return oneCaller(fmt.Sprintf("prefixes: [a]\nrights: [read]\nkeys-per-second: %d", rate))
	}
	synctest.Test(t, func(t *testing.T) {
		registry, replace := open(t, withRate(100))
		spend := func(why string, keys int, want string) {
			t.Helper()
			wantRefusal(t, why, shop(t, registry).Spend(keys, 0), want)
		}
		time.Sleep(time.Hour)
		spend("within the burst", 99, admitted)
		spend("a call without keys takes the last one", 0, admitted)
		spend("idling saves up one second only", 1, overKeys)

		time.Sleep(20 * time.Millisecond)
		spend("a batch past the burst overdraws", 1000, admitted)
		replace(withRate(100) + "# touched\n")
		time.Sleep(8 * time.Second)
		spend("the debt outlives a reload", 1, overKeys)
		time.Sleep(time.Second + 10*time.Millisecond)
		spend("the debt is paid in ten seconds", 100_000, admitted)

		replace(withRate(1_000_000))
		spend("a higher rate pays off sooner", 1, admitted)
	})
}

func TestWrittenBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		registry, _ := open(t, oneCaller("prefixes: [a]\nrights: [write]\nkeys-per-second: 3\nwritten-bytes-per-second: 1 KB"))
		caller := shop(t, registry)
		wantRefusal(t, "a large value overdraws", caller.Spend(1, 8000), admitted)
		wait := wantRefusal(t, "the next write", caller.Spend(1, 1), overBytes)
		wantRefusal(t, "a deletion", caller.Spend(1, 0), admitted)
		wantRefusal(t, "the refused write took no key", caller.Spend(1, 0), admitted)

		time.Sleep(wait - 2*time.Millisecond)
		wantRefusal(t, "just before the time that was named", caller.Spend(1, 1), overBytes)
		time.Sleep(2 * time.Millisecond)
		wantRefusal(t, "at that time", caller.Spend(3, 1), admitted)

		time.Sleep(100 * time.Millisecond)
		time.Sleep(wantRefusal(t, "with no key left", caller.Spend(1, 8000), overKeys))
		wantRefusal(t, "that refusal took no bytes", caller.Spend(1, 1), admitted)
	})
}

func TestAGrantedLeasePaysForItsUpdates(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		registry, _ := open(t, oneCaller("prefixes: [a]\nrights: [write]\nkeys-per-second: 1\nwritten-bytes-per-second: 1 KB"))
		caller := shop(t, registry)
		wantRefusal(t, "asking for leases", errors.Join(caller.Spend(30, 0), caller.SpendOnLeases(5000)), admitted)
		wantRefusal(t, "more of them", caller.SpendOnLeases(1), overBytes)
		wantRefusal(t, "an update without a grant", caller.SpendOnLeaseUpdate(30, 0), overKeys)
		caller.NoteGrants(30)
		wantRefusal(t, "a fill", caller.SpendOnLeaseUpdate(30, 5000), admitted)
		wantRefusal(t, "a fill past the rate of bytes", caller.SpendOnLeaseUpdate(30, 1), overBytes)
		wantRefusal(t, "its release", caller.SpendOnLeaseUpdate(30, 0), admitted)
		wantRefusal(t, "any more", caller.SpendOnLeaseUpdate(1, 0), overKeys)
	})
}

func TestLimitsAreReadAsPeopleTypeThem(t *testing.T) {
	for _, size := range []string{"1MiB", "1 MiB", "1Mi", "1048576", "1_048_576", "'1,048,576'", "1024KiB"} {
		registry, _ := open(t, oneCaller("prefixes: []\nrights: []\nmax-ttl: 1d 12h\nmax-value-size: "+size))
		caller := shop(t, registry)
		wantRefusal(t, size, caller.CheckValueSize(1<<20), admitted)
		wantRefusal(t, size, caller.CheckValueSize(1<<20+1), "max-value-size")
		if got := caller.MaxTTL(); got != 36*time.Hour {
			t.Errorf("max-ttl is %v", got)
		}
	}
	for _, bad := range []string{
		"max-ttl: 3600", "max-ttl: 0s", "max-ttl: 1.500s", "max-value-size: 0", "max-value-size: 1,500KiB",
		"written-bytes-per-second: fast", "service-accounts: [checkout]", "service-accounts: [shop/*]", "service-accounts: [a/b, a/b]",
	} {
		if _, _, err := tryOpen(t, oneCaller("prefixes: []\nrights: []\n"+bad)); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
