-- Stands before the prelude of get.lua. A miss or a string needs no check for a lease.
local ttl = redis.call('PTTL', KEYS[1])
if ttl == -2 then
  return false
end
local value = redis.pcall('GET', KEYS[1])
if type(value) == 'string' then
  return {value, ttl}
end
