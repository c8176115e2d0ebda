-- The counter stays a string throughout: a Lua number has only 53 bits.
local delta, ttl = unpack(ARGV)
if not absent then
  redis.call('INCRBY', key, delta)
  return redis.call('GET', key)
elseif ttl then
  redis.call('SET', key, delta, 'PX', ttl)
else
  redis.call('SET', key, delta)
end
return delta
