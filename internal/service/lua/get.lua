if absent then
  return false
end
-- The key holds another type, or GET is denied. This raises that error.
return redis.call('GET', key)
