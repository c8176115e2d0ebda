package serviceaccount

import (
	"context"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/configfile"
)

const (
	// refreshInterval bounds how long a key is still used after the cluster has dropped it.
	refreshInterval = 5 * time.Minute
	retryInterval   = 5 * time.Second
	// leastInterval keeps tokens with made-up keys from loading the API server.
	leastInterval = time.Second
	// At most maxWaiters calls wait for a fetch, each for maxWait. No memory budget covers them yet.
	maxWaiters = 256
	maxWait    = 2 * time.Second
)

// A keySet is what the API server has published. It does not change.
type keySet struct {
	issuer   string
	byID     map[string]jose.JSONWebKey
	source   string // the text of the keys, which tells whether they have changed
	replaced chan struct{}
}

// A fetch is one attempt to read the keys. err is set before done is closed.
type fetch struct {
	done chan struct{}
	err  error
}

func newFetch() *fetch { return &fetch{done: make(chan struct{})} }

// Run keeps the keys current until ctx ends. While the API server is down, the last ones stay in use.
func (v *Verifier) Run(ctx context.Context) {
	for failing := false; ctx.Err() == nil; {
		current := v.nextFetch.Swap(newFetch())
		current.err = v.refresh(ctx)
		close(current.done)

		v.config.Watcher.Record(configfile.State{Files: v.config.APIServer + keysPath, Remote: true, Err: current.err})
		if current.err != nil && !failing {
			v.config.Watcher.Log.Warn("the keys of service accounts cannot be fetched; those that are known stay in use", "error", current.err)
		}
		failing = current.err != nil
		v.awaitTurn(ctx, failing)
	}
}

func (v *Verifier) awaitTurn(ctx context.Context, failing bool) {
	pause := refreshInterval
	if failing {
		pause = retryInterval
	}
	backoff.Sleep(ctx, leastInterval)
	select {
	case <-v.wanted:
	case <-time.After(pause):
	case <-ctx.Done():
	}
}

func (v *Verifier) refresh(ctx context.Context) error {
	next, err := v.config.fetchKeys(ctx)
	if old := v.keys.Load(); err == nil && (next.source != old.source || next.issuer != old.issuer) {
		v.keys.Store(next)
		close(old.replaced)
		v.config.Watcher.Log.Info("fetched the keys of service accounts", "issuer", next.issuer, "keys", len(next.byID))
	}
	return err
}

func (keys *keySet) has(id string) bool {
	_, ok := keys.byID[id]
	return ok
}

// keysWith returns a set that has the key. The API server signs with a new key at once, so a
// key is called unknown only if a fetch that began after this call did not bring it.
func (v *Verifier) keysWith(ctx context.Context, id string) (*keySet, error) {
	keys := v.keys.Load()
	if keys.has(id) {
		return keys, nil
	}
	defer v.waiters.Add(-1)
	if v.waiters.Add(1) > maxWaiters {
		return nil, fmt.Errorf("%w: too many calls wait for them", ErrNoKey)
	}
	next := v.nextFetch.Load()
	select {
	case v.wanted <- struct{}{}:
	default:
	}
	for timeout := time.After(maxWait); !keys.has(id); keys = v.keys.Load() {
		select {
		case <-keys.replaced:
		case <-next.done:
			return v.keysAfter(next, id)
		case <-timeout:
			return nil, fmt.Errorf("%w: the API server does not answer", ErrNoKey)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return keys, nil
}

func (v *Verifier) keysAfter(ended *fetch, id string) (*keySet, error) {
	switch keys := v.keys.Load(); {
	case keys.has(id):
		return keys, nil
	case ended.err != nil: // The cause is not for a client that has proved nothing.
		return nil, fmt.Errorf("%w: the server's log has the cause", ErrNoKey)
	}
	return nil, invalid("no key of this Kubernetes cluster signed it")
}
