-- delete.lua for several keys of one slot: 1 for each key that held a value. It
-- has no prelude, which handles one key.
local existed, seen = {}, {}
for i, key in ipairs(KEYS) do
  local kind = redis.call('TYPE', key).ok
  local absent = seen[key] or kind == 'none' or kind == 'hash' and redis.call('HGET', key, 'slotgate:lease')
  existed[i], seen[key] = absent and 0 or 1, true
end
redis.call('DEL', unpack(KEYS))
return existed
