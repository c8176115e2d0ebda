if absent then
  return 0
elseif ARGV[1] == 'never' then
  redis.call('PERSIST', key)
else
  redis.call('PEXPIRE', key, ARGV[1])
end
return 1
