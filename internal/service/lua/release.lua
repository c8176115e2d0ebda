-- Returns 1 if the key held this lease and is now deleted, or else 0.
if lease ~= ARGV[1] then
  return 0
end
return redis.call('DEL', key)
