package security

import (
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestACallerThatLosesTheRightToReadLosesItsLocalCache(t *testing.T) {
	t.Parallel()
	server := startGuarded(t, callersFile(caller("shop", allRights)))
	cache, err := client.New(server.Addr, client.WithToken(tokenOf("shop")), client.WithLocalCache(1<<20))
	check(t, err)
	defer cache.Close()
	_, err = cache.Set(t.Context(), "ours:k", []byte("v"), 0)
	check(t, err)
	read := func() error {
		_, _, err := cache.Get(t.Context(), "ours:k")
		return err
	}
	testcluster.Eventually(t, "a hit", func() bool { return read() == nil && cache.LocalCacheStats().Hits > 0 })

	swap(t, server.Server, server.volume, callersFile(caller("shop", allRights), caller("blog", allRights)), reloaded)
	if resets := server.Metric("slotgate_tracking_resets_total"); resets != 0 {
		t.Errorf("another caller's entry caused %v resets", resets)
	}
	swap(t, server.Server, server.volume, callersFile(caller("shop", access.Write)), reloaded)
	testcluster.Eventually(t, "the read to be forbidden", func() bool { return client.ReasonOf(read()) == cachev1.Reason_REASON_FORBIDDEN })
}
