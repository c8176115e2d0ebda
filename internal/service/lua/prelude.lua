-- Stands before each builtin. A lease is a hash in the key itself, so that any
-- plain SET or DEL voids it. No builtin may DEL a key and then write it: in a
-- migrating slot the write would be refused.
local key, field = KEYS[1], 'slotgate:lease'
local kind = redis.call('TYPE', key).ok
local lease = kind == 'hash' and redis.call('HGET', key, field)
local absent = kind == 'none' or lease
