redis.call('DEL', key)
return absent and 0 or 1
