// Command run is the benchmark's program in Go. ../README.md describes its arguments and output.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// A workload is the callers of one process.
type workload struct {
	// Each caller makes a request, and returns its keys and the time that counts as its latency.
	callers []func() (keys int, took time.Duration, err error)
	// staleness, if not nil, returns the delays that were seen since it was last called.
	staleness func() []time.Duration
}

type figures struct {
	Keys       int     `json:"keys"`
	Seconds    float64 `json:"seconds"`
	CPUSeconds float64 `json:"cpu_seconds"`
	P50        float64 `json:"p50_ms"`
	P99        float64 `json:"p99_ms"`
	Hits       uint64  `json:"hits"`
	Misses     uint64  `json:"misses"`
	Stale      float64 `json:"stale_p99_ms"`
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 5 {
		log.Fatal("usage: run CLIENT ADDRESS (CALLERS BATCH | application WRITES | unique 0)")
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3], os.Args[4]); err != nil {
		log.Fatal(err)
	}
}

func run(client, address, kind, number string) error {
	n, err := strconv.Atoi(number)
	if err != nil {
		return err
	}
	cacheBytes := int64(64 << 20)
	if kind == "unique" {
		cacheBytes = 1 << 20
	}
	c, err := open(client, address, cacheBytes)
	if err != nil {
		return err
	}
	w, err := newWorkload(c, kind, n)
	if err != nil {
		return err
	}
	fmt.Printf("{\"versions\":%q}\n", runtime.Version())
	for input := bufio.NewScanner(os.Stdin); input.Scan(); {
		seconds, err := strconv.ParseFloat(input.Text(), 64)
		if err != nil {
			return err
		}
		f, err := w.measure(c, time.Duration(seconds*float64(time.Second)))
		if err == nil {
			err = json.NewEncoder(os.Stdout).Encode(f)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w workload) measure(c cache, duration time.Duration) (f figures, err error) {
	var (
		running   sync.WaitGroup
		mu        sync.Mutex // guards f, err and latencies
		latencies []time.Duration
	)
	hits, misses := c.lookups()
	cpu, began := cpuSeconds(), time.Now()
	for _, request := range w.callers {
		running.Go(func() {
			var own []time.Duration
			var total int
			var failure error
			for failure == nil && time.Since(began) < duration {
				keys, took, err := request()
				own, total, failure = append(own, took), total+keys, err
			}
			mu.Lock()
			defer mu.Unlock()
			latencies, f.Keys, err = append(latencies, own...), f.Keys+total, errors.Join(err, failure)
		})
	}
	running.Wait()
	f.Seconds, f.CPUSeconds = time.Since(began).Seconds(), cpuSeconds()-cpu
	f.P50, f.P99 = percentile(latencies, 50), percentile(latencies, 99)
	f.Hits, f.Misses = c.lookups()
	f.Hits, f.Misses = f.Hits-hits, f.Misses-misses
	if w.staleness != nil {
		f.Stale = percentile(w.staleness(), 99)
	}
	return f, err
}

// percentile returns milliseconds.
func percentile(times []time.Duration, percent int) float64 {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[len(times)*percent/100].Seconds() * 1000
}

func cpuSeconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only for wrong arguments.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}
