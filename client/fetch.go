package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// maxFetchWait is how long a fetch without a deadline waits for other callers' loads.
	maxFetchWait = 30 * time.Second
	// maxFailedLoads is through how many failed loads of one key a caller waits.
	maxFailedLoads = 2
	// rereadInterval is how often a follower looks for its keys in the cache. Their leader may
	// be waiting for other keys.
	rereadInterval = 250 * time.Millisecond
	// maxLostRequests is how many requests for leases a fetch may lose the reply to.
	maxLostRequests = 3
)

// A Loader returns the values of keys that the cache lacks. It may leave keys out.
type Loader func(ctx context.Context, keys []string) (map[string][]byte, error)

// WithoutLeases makes Fetch and FetchMany write no lease, which a Redis client could not read.
// Callers of different processes then each load a missing key, and a Delete during a load does
// not keep its value from being stored. Use it while Redis clients share the keys.
func WithoutLeases() Option { return func(s *settings) { s.withoutLeases = true } }

// Fetch is [Client.FetchMany] for one key.
func (c *Client) Fetch(ctx context.Context, key string, ttl time.Duration, load func(context.Context) ([]byte, error)) ([]byte, error) {
	f := &fetch{client: c, ttl: ttl, needsValue: true, loader: func(ctx context.Context, _ []string) (map[string][]byte, error) {
		value, err := load(ctx)
		return map[string][]byte{key: value}, err
	}}
	values, err := f.run(ctx, []string{key})
	if values == nil {
		return nil, err
	}
	return values[0], err
}

// FetchMany returns the values of keys, in the same order. Each missing key is loaded by one caller
// across all clients and servers, and stored with ttl as in Set; the others wait for that value.
// A key that load leaves out is nil, and is not stored. A write or delete of a key during its
// load keeps the result from being stored, though FetchMany still returns it.
//
// If load fails or panics, a waiting caller takes over, and FetchMany passes on the error or
// panic. If only the storing fails, it returns the values along with the error. A fetch inside
// load must use the context that load is given: it then waits for no other load.
func (c *Client) FetchMany(ctx context.Context, keys []string, ttl time.Duration, load Loader) ([][]byte, error) {
	return (&fetch{client: c, ttl: ttl, loader: load}).run(ctx, keys)
}

func (f *fetch) run(ctx context.Context, keys []string) ([][]byte, error) {
	if f.ttl < 0 {
		return nil, badRequest("ttl: must not be negative")
	}
	items, err := f.read(ctx, keys)
	if err != nil {
		return nil, err
	}
	values := make([][]byte, len(keys))
	for i, item := range items {
		values[i] = item.Value
	}
	if missing := f.takeRead(keys, items); len(missing) > 0 {
		if err := f.complete(ctx, missing); err != nil {
			return nil, err
		}
		for i, key := range keys {
			if values[i] == nil {
				values[i] = bytes.Clone(f.keys[key].value)
			}
		}
	}
	return values, f.storeErr
}

// A fetch is one call of FetchMany.
type fetch struct {
	client *Client
	ttl    time.Duration
	loader Loader
	// needsValue keeps it from taking another loader's word that a key has none.
	needsValue bool
	keys       map[string]*fetchKey // those that the first read missed

	// nested says that it runs inside a loader, and so must not wait for another.
	nested       bool
	waitUntil    time.Time
	lostRequests int
	loaderFailed bool
	storeErr     error
}

// A fetchKey is a key whose value was missing.
type fetchKey struct {
	name  string
	done  bool
	value []byte // nil if its loader left it out
	// outage is set if the key cannot be reached, and the client fails open.
	outage      error
	failedLoads int
	// shared is the load that this fetch leads or follows. It is nil between those.
	shared *sharedLoad
}

// loaderKey marks the context of a loader.
type loaderKey struct{}

// read returns an item for each key. Only an outage that the client survives is an item's Err.
func (f *fetch) read(ctx context.Context, keys []string) ([]Item, error) {
	switch {
	case f.client.failOpen != nil:
		return f.readThroughOutage(ctx, keys)
	case len(keys) == 1: // Most calls are hits, and a Get can be packed.
		value, _, err := f.client.Get(ctx, keys[0])
		return []Item{{Value: value}}, err
	}
	items, err := f.client.mget(ctx, keys, new(cachev1.MGetRequest), nil)
	return toItems(items), err
}

// takeRead records a read, and returns the keys that it missed, each once.
func (f *fetch) takeRead(keys []string, items []Item) (missing []*fetchKey) {
	first := f.keys == nil
	for i, item := range items {
		k := f.keys[keys[i]]
		if first && (k != nil || item.Value != nil) {
			continue
		}
		if f.keys == nil {
			f.keys = map[string]*fetchKey{}
		}
		k = cmp.Or(k, &fetchKey{name: keys[i]})
		f.keys[k.name], k.value, k.done, k.outage = k, item.Value, item.Value != nil, item.Err
		if !k.done {
			missing = append(missing, k)
		}
	}
	return missing
}

func namesOf(keys []*fetchKey) []string {
	names := make([]string, len(keys))
	for i, k := range keys {
		names[i] = k.name
	}
	return names
}

// complete gets a value for each key. It leads the loads that no other caller of the client has
// begun, and only then waits for the others, so that two fetches never wait for each other.
func (f *fetch) complete(ctx context.Context, missing []*fetchKey) error {
	f.nested, f.waitUntil = ctx.Value(loaderKey{}) != nil, time.Now().Add(maxFetchWait)
	if deadline, ok := ctx.Deadline(); ok {
		f.waitUntil = deadline
	}
	for {
		led, followed := f.client.loads.join(missing)
		if err := f.lead(ctx, led); err != nil {
			return err
		}
		if err := f.follow(ctx, followed); err != nil {
			return err
		}
		missing = slices.DeleteFunc(missing, func(k *fetchKey) bool { return k.done })
		if len(missing) == 0 {
			return nil
		}
		names := namesOf(missing)
		items, err := f.read(ctx, names)
		if err != nil {
			return err
		}
		missing = f.takeRead(names, items)
	}
}

// lead gets the keys from the cache or the loader. A key that is not done afterwards is read again.
func (f *fetch) lead(ctx context.Context, keys []*fetchKey) error {
	defer f.client.loads.end(keys...)
	var pending, unreachable []*fetchKey
	for _, k := range keys {
		if k.outage == nil {
			pending = append(pending, k)
		}
	}
	for wasPending := false; len(pending) > 0; wasPending = true {
		var err error
		if pending, err = f.leadOnce(ctx, pending); err != nil {
			if wasPending && !f.loaderFailed && isOutage(err) && time.Until(f.waitUntil) < lastWait {
				return f.pendingError(ctx)
			}
			return err
		}
		if len(pending) > 0 && time.Until(f.waitUntil) < lastWait {
			return f.pendingError(ctx)
		}
	}
	for _, k := range keys {
		if k.outage != nil {
			unreachable = append(unreachable, k)
		}
	}
	return f.loadThroughOutage(ctx, unreachable)
}

// lastWait is the time before a deadline in which the server answers that keys are still pending.
const lastWait = 60 * time.Millisecond

func (f *fetch) pendingError(ctx context.Context) *Error {
	if errors.Is(ctx.Err(), context.Canceled) {
		return contextError(ctx.Err())
	}
	return &Error{
		Code: codes.DeadlineExceeded, Reason: cachev1.Reason_REASON_FILL_PENDING, cause: context.DeadlineExceeded,
		Message: "time ran out while another caller was loading a value",
	}
}

// follow waits for the loads that other callers lead.
func (f *fetch) follow(ctx context.Context, followers []follower) error {
	if f.nested {
		return f.load(ctx, keysOf(followers))
	}
	waiting, cancel := context.WithDeadline(ctx, f.waitUntil)
	defer cancel()
	reread := time.NewTicker(rereadInterval)
	defer reread.Stop()
	for len(followers) > 0 {
		follower := followers[0]
		select {
		case <-follower.load.ended:
			followers = followers[1:]
		case <-reread.C:
			followers = f.dropCached(waiting, followers)
			continue
		case <-waiting.Done():
			return f.pendingError(ctx)
		}
		switch k, load := follower.key, follower.load; {
		case load.err != nil:
			k.failedLoads++
			if k.failedLoads >= maxFailedLoads {
				return load.err
			}
		case load.isCurrent && !follower.late && (load.value != nil || !f.needsValue):
			k.done, k.value = true, load.value
		}
	}
	return nil
}

// dropCached reads the followers' keys, and returns those that are still missing. It ignores errors,
// and gives up soon, since their leaders may yet succeed.
func (f *fetch) dropCached(ctx context.Context, followers []follower) []follower {
	ctx, cancel := context.WithTimeout(ctx, rereadInterval)
	defer cancel()
	values, _ := f.client.MGet(ctx, namesOf(keysOf(followers)))
	for i, value := range values {
		followers[i].key.done, followers[i].key.value = value != nil, value
	}
	return slices.DeleteFunc(followers, func(follower follower) bool { return follower.key.done })
}

func keysOf(followers []follower) (keys []*fetchKey) {
	for _, follower := range followers {
		keys = append(keys, follower.key)
	}
	return keys
}

var errLoaderPanicked = errors.New("slotgate: the loader of another caller panicked")

// load calls the loader, and gives the keys their values. Its time does not count as waiting.
func (f *fetch) load(ctx context.Context, keys []*fetchKey) error {
	if len(keys) == 0 {
		return nil
	}
	began, failure := time.Now(), errLoaderPanicked
	defer func() { f.client.loads.loaded(keys, failure) }()
	values, err := f.loader(context.WithValue(ctx, loaderKey{}, true), namesOf(keys))
	if failure = err; ctx.Err() != nil {
		failure = nil // The waiters' own loads may well succeed.
	}
	if _, ok := ctx.Deadline(); !ok {
		f.waitUntil = f.waitUntil.Add(time.Since(began))
	}
	if err != nil {
		f.loaderFailed = true
		return err
	}
	for _, k := range keys {
		value, found := values[k.name]
		k.done, k.value = true, valueOrNil(found, value)
	}
	return nil
}

func (f *fetch) storeFailed(err *Error) {
	overQuota := err.RetryAfter > 0 // A limit on writes must not fail reads.
	if f.storeErr == nil && !overQuota && !f.client.failOpen.survives(err) {
		f.storeErr = fmt.Errorf("storing the loaded value: %w", err)
	}
}
