package server

import (
	"log/slog"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	// headroom is how much garbage may build up between collections. Go's default
	// equals the live heap, so a heap of a few megabytes is collected too often.
	headroom = 48 << 20
	// maxPercent caps GOGC, because Go's minimum heap is 4 MiB × GOGC / 100.
	maxPercent = 100 * headroom / (4 << 20)
	// minPercent is GOGC for a large live heap, such as when a node stalls.
	minPercent = 50
	// limitShare is Go's memory limit, as a fraction of the container's.
	limitShare = 0.85
)

// TuneGC sets GOGC and GOMEMLIMIT, except for one that the environment sets.
func TuneGC(log *slog.Logger) {
	if _, err := memlimit.Set(memlimit.WithRatio(limitShare), memlimit.WithProvider(memlimit.FromCgroup)); err != nil {
		log.Debug("no memory limit is known", "cause", err.Error())
	}
	if os.Getenv("GOGC") == "" {
		retarget(struct{}{})
	}
}

// retarget sets GOGC from the live heap, and runs again after each collection.
func retarget(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	debug.SetGCPercent(percent(samples[0].Value.Uint64() + samples[1].Value.Uint64()))
	runtime.AddCleanup(new(*byte), retarget, struct{}{})
}

func percent(live uint64) int {
	return int(min(max(100*headroom/(live+1), minPercent), maxPercent))
}
