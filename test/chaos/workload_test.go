package chaos

// An action is one thing that a caller may do. It makes its calls through
// caller.record, which adds them to the history that the round checks.
type action struct {
	weight int // how often it is picked, relative to the others
	run    func(*caller)
}

// workload lists all that callers do. Each action runs with short and long
// timeouts, by unary calls and on a Multiplex stream.
var workload = []action{
	{4, func(c *caller) { c.get(Get, c.keyToRead()) }},
	{6, func(c *caller) { c.get(EventualGet, c.keyToRead()) }},
	{4, func(c *caller) { c.localGet(c.keyToRead()) }},
	{1, func(c *caller) { c.localMGet(c.keysToRead()) }},
	{1, func(c *caller) { c.localSetAndGet(c.keyToWrite()) }},
	{1, func(c *caller) { c.mget(Get, c.keysToRead()) }},
	{1, func(c *caller) { c.mget(EventualGet, c.keysToRead()) }},
	{2, func(c *caller) { c.set(Set, c.keyToWrite()) }},
	{1, func(c *caller) { c.mset(Set, c.keysToWrite()) }},
	{2, (*caller).getAndCompareAndSet},

	{3, func(c *caller) { c.increment(c.counter(c.anyTag())) }},
	{1, func(c *caller) { c.get(GetCounter, c.counter(c.anyTag())) }},

	{1, func(c *caller) { c.set(IdempotentSet, c.idempotentKey(c.anyTag())) }},
	{1, func(c *caller) { c.mset(IdempotentSet, c.someKeys(c.idempotentKey, nil)) }},
	{2, func(c *caller) { c.get(GetIdempotent, c.idempotentKey(c.anyTag())) }},

	{1, func(c *caller) { c.evalGet(c.keyToRead()) }},
	{1, func(c *caller) { c.evalSetAndIncrement(c.tagToWrite()) }},
	{1, func(c *caller) { c.evalIdempotentSet(c.idempotentKey(c.anyTag())) }},

	{1, func(c *caller) { c.executeGets(pick(c.random, []Kind{Get, EventualGet}), c.keysToRead()) }},
	{1, func(c *caller) { c.executeSetAndIncrement(c.tagToWrite()) }},
	{1, func(c *caller) { c.executeIncrements(c.counter(c.anyTag())) }},
	{1, sometimes((*caller).setAndGetLarge)},
	{1, sometimes((*caller).scan)},
	{1, sometimes((*caller).deletePrefix)},
	{1, sometimes((*caller).releaseLease)},
	{1, sometimes((*caller).fetchBesideADelete)},
}

// sometimes runs an action of many calls less often, which keeps most callers free
// for other work.
func sometimes(run func(*caller)) func(*caller) {
	return func(c *caller) {
		if c.random.IntN(4) == 0 {
			run(c)
		}
	}
}

// finalChecks run at the end of each round, when the fault is over and all
// callers have stopped.
var finalChecks = []func(*round){
	(*round).checkLocalCachesCaughtUp,
	(*round).checkServersCaughtUp,
}

// pickAction picks from workload, by weight.
func (c *caller) pickAction() action {
	total := 0
	for _, a := range workload {
		total += a.weight
	}
	n := c.random.IntN(total)
	for _, a := range workload {
		if n -= a.weight; n < 0 {
			return a
		}
	}
	panic("unreachable")
}
