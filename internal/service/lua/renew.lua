-- Returns 1 if the key holds this lease, which now has a new time to live, or else 0.
if lease ~= ARGV[1] then
  return 0
end
return redis.call('PEXPIRE', key, ARGV[2])
