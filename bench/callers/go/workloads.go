package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"
)

const keyCount = 100_000

func keysOf(prefix string) []string {
	keys := make([]string, keyCount)
	for i := range keys {
		keys[i] = fmt.Sprintf("%s%06d", prefix, i)
	}
	return keys
}

func newWorkload(c cache, kind string, n int) (w workload, err error) {
	if kind == "application" {
		return newApplication(c, n)
	}
	keys, next := keysOf("lib:"), 0
	if kind == "unique" {
		w.callers = append(w.callers, reader(c, 1, func() string {
			next++
			return keys[next%keyCount]
		}))
		return w, nil
	}
	callers, err := strconv.Atoi(kind)
	for range callers {
		w.callers = append(w.callers, reader(c, n, func() string { return keys[rand.IntN(keyCount)] }))
	}
	return w, err
}

// reader returns a caller that reads and checks batch keys at a time.
func reader(c cache, batch int, pick func() string) func() (int, time.Duration, error) {
	keys, values := make([]string, batch), make([][]byte, batch)
	return func() (_ int, took time.Duration, err error) {
		for i := range keys {
			keys[i] = pick()
		}
		began := time.Now()
		if batch == 1 {
			values[0], err = c.get(keys[0])
		} else {
			values, err = c.mget(keys)
		}
		took = time.Since(began)
		for i := 0; err == nil && i < batch; i++ {
			if len(values[i]) != 100 || !isRepeated(values[i], keys[i]) {
				err = fmt.Errorf("%s has the value %q", keys[i], values[i])
			}
		}
		return batch, took, err
	}
}

// isRepeated reports whether value is key, again and again.
func isRepeated(value []byte, key string) bool {
	return string(value[:len(key)]) == key && bytes.Equal(value[len(key):], value[:len(value)-len(key)])
}

// The application workload.
const (
	getsPerRequest = 5
	warmUpCalls    = 30_000
	// A value is its key keyRepeats times, and the time of its write in timeDigits.
	keyRepeats, timeDigits = 20, 24
)

type application struct {
	cache      cache
	keys       []string
	zipf       *rand.Zipf
	writeShare float64 // of the requests

	// The hottest key's last value, when that was last read, and the delays seen.
	hottest     []byte
	hottestRead time.Time
	delays      []time.Duration
}

func newApplication(c cache, writePercent int) (workload, error) {
	a := &application{
		cache: c, keys: keysOf("app:"), writeShare: float64(getsPerRequest*writePercent) / float64(100-writePercent),
		zipf: rand.NewZipf(rand.New(rand.NewPCG(rand.Uint64(), 0)), 1.2, 1, keyCount-1),
	}
	for calls := 0; calls < warmUpCalls; {
		n, _, err := a.request()
		if err != nil {
			return workload{}, err
		}
		calls += n
	}
	a.takeDelays()
	return workload{callers: []func() (int, time.Duration, error){a.request}, staleness: a.takeDelays}, nil
}

func (a *application) request() (calls int, took time.Duration, err error) {
	began := time.Now()
	for range getsPerRequest {
		if err := a.read(a.zipf.Uint64()); err != nil {
			return 0, 0, err
		}
	}
	calls, took = getsPerRequest, time.Since(began)
	if rand.Float64() >= a.writeShare {
		return calls, took, nil
	}
	key := a.keys[a.zipf.Uint64()]
	return calls + 1, took, a.cache.set(key, fmt.Appendf(nil, "%s%0*d", strings.Repeat(key, keyRepeats), timeDigits, time.Now().UnixMicro()))
}

func (a *application) read(rank uint64) error {
	var began time.Time
	if rank == 0 {
		began = time.Now()
	}
	key := a.keys[rank]
	value, err := a.cache.get(key)
	if err != nil {
		return err
	}
	timeAt := len(key) * keyRepeats
	if len(value) != timeAt+timeDigits || !isRepeated(value[:timeAt], key) {
		return fmt.Errorf("%s has the value %q", key, value)
	}
	if rank != 0 {
		return nil
	}
	if a.hottest != nil && !bytes.Equal(value, a.hottest) {
		var written int64
		written, err = strconv.ParseInt(string(value[timeAt:]), 10, 64)
		a.delays = append(a.delays, max(0, a.hottestRead.Sub(time.UnixMicro(written))))
	}
	a.hottest, a.hottestRead = value, began
	return err
}

func (a *application) takeDelays() []time.Duration {
	delays := a.delays
	a.delays = nil
	return delays
}
