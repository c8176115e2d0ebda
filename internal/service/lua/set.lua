local value, expiry, condition, operand, longest_kept = unpack(ARGV)
local holds = condition == 'always'
  or condition == 'absent' and absent
  or condition == 'present' and not absent
  or condition == 'equals' and not absent and redis.call('GET', key) == operand
  or condition == 'lease' and lease == operand
if not holds then
  -- The writer has newer data than the holder may have loaded.
  if lease and condition ~= 'lease' then
    redis.call('DEL', key)
  end
  return false
end
if expiry == 'keep' and longest_kept ~= 'never' then
  local left = absent and -1 or redis.call('PTTL', key)
  if left < 0 or left > tonumber(longest_kept) then
    expiry = longest_kept
  end
end
if expiry == 'keep' and not absent then
  return redis.call('SET', key, value, 'KEEPTTL')
elseif expiry == 'keep' or expiry == 'never' then
  return redis.call('SET', key, value)
end
return redis.call('SET', key, value, 'PX', expiry)
