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
	// headroom is the garbage allowed between collections. Go's default, as much
	// as is live, would have a heap of a few megabytes collected all the time.
	headroom = 48 << 20
	// Go's smallest heap is 4 MiB for each 100 percent.
	maxPercent = 100 * headroom / (4 << 20)
	// minPercent applies once much is live, as behind a stalled node.
	minPercent = 50
	// limitShare of the container's memory is Go's to use.
	limitShare = 0.85
)

// TuneGC takes over GOGC and GOMEMLIMIT, each unless the environment sets it.
func TuneGC(log *slog.Logger) {
	if _, err := memlimit.Set(memlimit.WithRatio(limitShare), memlimit.WithProvider(memlimit.FromCgroup)); err != nil {
		log.Debug("no memory limit is known", "cause", err.Error())
	}
	if os.Getenv("GOGC") == "" {
		retarget(struct{}{})
	}
}

// retarget sets the target for the next collection, and runs again after it.
func retarget(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(samples)
	debug.SetGCPercent(percent(samples[0].Value.Uint64() + samples[1].Value.Uint64()))
	runtime.AddCleanup(new(*byte), retarget, struct{}{})
}

func percent(live uint64) int {
	return int(min(max(100*headroom/(live+1), minPercent), maxPercent))
}
