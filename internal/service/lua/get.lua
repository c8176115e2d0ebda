if absent then
  return false
end
return {redis.call('GET', key), redis.call('PTTL', key)}
