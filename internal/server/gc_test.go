package server

import (
	"runtime"
	"runtime/metrics"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestTheTargetFollowsTheLiveHeap(t *testing.T) {
	current := func() uint64 {
		runtime.GC()
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	retarget(struct{}{})
	live := make([]byte, 4*headroom)
	testcluster.Eventually(t, "the lowest GOGC", func() bool { return current() == minPercent })
	runtime.KeepAlive(live)
	testcluster.Eventually(t, "a high GOGC", func() bool { return current() > 500 })
}
