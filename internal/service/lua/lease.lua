-- Answers the value, 1 if the token now holds the lease, or 0 if another does.
local token, ttl = unpack(ARGV)
if lease then
  return lease == token and 1 or 0
elseif not absent then
  return redis.call('GET', key)
end
redis.call('HSET', key, field, token)
redis.call('PEXPIRE', key, ttl)
return 1
