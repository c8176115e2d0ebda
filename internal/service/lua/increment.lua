-- The counter stays a string throughout: a Lua number has only 53 bits.
local delta, expiry, condition = unpack(ARGV)
if not absent then
  redis.call('INCRBY', key, delta)
  return redis.call('GET', key)
elseif condition == 'present' then
  -- The writer has newer data than the holder may have loaded.
  if lease then
    redis.call('DEL', key)
  end
  return false
elseif expiry then
  redis.call('SET', key, delta, 'PX', expiry)
else
  redis.call('SET', key, delta)
end
return delta
