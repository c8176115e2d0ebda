-- Stands before the prelude of get.lua. A string or a miss needs no check for a lease.
local value = redis.pcall('GET', KEYS[1])
if type(value) ~= 'table' then
  return value and {value, redis.call('PTTL', KEYS[1])}
end
