package chaos

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// setAndGetLarge writes a new key with a value of 50 to 500 KiB, and reads it back.
func (c *caller) setAndGetLarge() {
	name := c.newValue() + " "
	key := fmt.Appendf(nil, "{%s}large:%s", c.anyTag(), name)
	value := bytes.Repeat([]byte(name), (50<<10)*(1+c.random.IntN(10))/len(name))
	set := &cachev1.SetRequest{Key: key, Value: value, Expiry: &cachev1.SetRequest_Ttl{Ttl: durationpb.New(2 * longTimeout)}}
	if _, ok := try(c, Set, cachev1.CacheServiceClient.Set, set); !ok {
		return
	}
	got, ok := try(c, Get, cachev1.CacheServiceClient.Get, &cachev1.GetRequest{Key: key})
	if !ok {
		return
	}
	if !bytes.Equal(got.Value, value) && (got.Found || !c.losesWrites) {
		c.errorf("key %s holds %d bytes that begin with %.20q, want %d", key, len(got.Value), got.Value, len(value))
	}
	// Keys that stayed would make every later migration and sync slower.
	try(c, Set, cachev1.CacheServiceClient.Delete, &cachev1.DeleteRequest{Keys: [][]byte{key}})
	c.count("large values")
}

// miscountOnSlowLink puts a primary behind a slow link, and has it answer the
// reads of two keys with one reply too many and one too few.
func (r *round) miscountOnSlowLink() {
	tag := pick(r.random, r.tags)
	primary := r.cluster.Owner(tag)
	primary.Do("MSET", "{"+tag+"}twice", "twice", "{"+tag+"}never", "never")
	const twice, never = "$5\r\ntwice\r\n", "$5\r\nnever\r\n"
	link := primary.Proxy
	link.Rewrite(twice, twice+twice, never, "")
	link.Delay(5 * time.Millisecond)
	link.Throttle(4 << 20)
	link.ThrottleRequests(4 << 20)

	var callers sync.WaitGroup
	for server := range r.servers {
		large, miscounted := r.longTimeoutCaller(server), r.longTimeoutCaller(server)
		large.random, miscounted.random = childRandom(r.random), childRandom(r.random)
		callers.Go(func() {
			for range 20 {
				large.setAndGetLarge()
			}
		})
		callers.Go(func() {
			for range 40 {
				miscounted.readMiscounted(tag, pick(miscounted.random, []string{"twice", "never"}))
			}
		})
	}
	callers.Wait()

	link.Rewrite()
	link.Delay(0)
	link.Throttle(0)
	link.ThrottleRequests(0)
}

// readMiscounted reads a key that holds its own name, as a read or as a write. The
// call may fail, but must not return another value.
func (c *caller) readMiscounted(tag, name string) {
	ctx, cancel := context.WithTimeout(c.t.Context(), c.timeout)
	defer cancel()
	line := pick(c.random, []string{"GET", "GETEX"}) + " {" + tag + "}" + name
	response, err := c.servers[c.server].Execute(ctx, &cachev1.ExecuteRequest{Commands: commands(line)})
	switch {
	case err != nil || response.Results[0].Error != nil:
		c.count("miscounted replies")
	case string(response.Results[0].Value.GetData()) != name:
		c.errorf("%s gave %v", line, response)
	}
}
