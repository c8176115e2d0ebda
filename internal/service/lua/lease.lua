-- Answers the value, or a number that stands for the token in the lease: positive if that is the
-- caller's. Further arguments are tokens whose replies were lost, and whose lease the caller takes over.
local token, ttl = unpack(ARGV)
local function number(text)
  return 1 + tonumber(string.sub(redis.sha1hex(text), 1, 7), 16)
end
for i = 3, #ARGV do
  if lease == ARGV[i] then
    lease = false
  end
end
if lease then
  return lease == token and number(lease) or -number(lease)
elseif not absent then
  return redis.call('GET', key)
end
redis.call('HSET', key, field, token)
redis.call('PEXPIRE', key, ttl)
return number(token)
