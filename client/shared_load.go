package client

import (
	"bytes"
	"sync"
	"time"
)

// sharedLoads are the keys that callers of one client are loading, so that each has one load at a time.
type sharedLoads struct {
	mu    sync.Mutex // guards the map, and its loads until they end
	byKey map[string]*sharedLoad
}

// A sharedLoad is one caller's work on a missing key. If it ends with neither err nor
// isCurrent, its followers read the key again.
type sharedLoad struct {
	ended     chan struct{}
	began     time.Time
	followers int
	isLoaded  bool // its loader has returned
	written   bool // the client wrote the key before that
	isCurrent bool
	value     []byte
	err       error // of the loader
}

// A follower waits for another caller's load. One that came late, after the loader had returned,
// may have seen a write that came after the value was stored.
type follower struct {
	key  *fetchKey
	load *sharedLoad
	late bool
}

// join returns the keys whose loads the caller now leads, and must end, and those of other callers.
func (s *sharedLoads) join(keys []*fetchKey) (led []*fetchKey, followed []follower) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey == nil {
		s.byKey = map[string]*sharedLoad{}
	}
	for _, k := range keys {
		// A loader that hangs loses its place here when its lease is no longer renewed.
		if load := s.byKey[k.name]; load != nil && time.Since(load.began) < maxRenewal {
			load.followers++
			followed = append(followed, follower{k, load, load.isLoaded})
		} else {
			k.shared = &sharedLoad{ended: make(chan struct{}), began: time.Now()}
			s.byKey[k.name], led = k.shared, append(led, k)
		}
	}
	return led, followed
}

// loaded records that the loader of the keys has returned, with an error for their followers or nil.
func (s *sharedLoads) loaded(keys []*fetchKey, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range keys {
		if k.shared != nil {
			k.shared.isLoaded, k.shared.err = true, err
		}
	}
}

// share offers the keys' values to their followers. intact has the keys whose lease was, and
// is nil if they had none.
func (s *sharedLoads) share(keys []*fetchKey, intact map[string]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range keys {
		if load := k.shared; load != nil && load.followers > 0 && (intact[k.name] || intact == nil && !load.written) {
			load.isCurrent, load.value = true, bytes.Clone(k.value)
		}
	}
}

// end wakes the followers of the keys that are still led.
func (s *sharedLoads) end(keys ...*fetchKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range keys {
		if k.shared == nil {
			continue
		}
		close(k.shared.ended)
		if s.byKey[k.name] == k.shared {
			delete(s.byKey, k.name)
		}
		k.shared = nil
	}
}

// drop records the client's own write of the keys.
func (s *sharedLoads) drop(keys ...[]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		if load := s.byKey[string(key)]; load != nil && !load.isLoaded {
			load.written = true
		}
	}
}

// dropAll records a write that may have changed any key.
func (s *sharedLoads) dropAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, load := range s.byKey {
		load.written = load.written || !load.isLoaded
	}
}
