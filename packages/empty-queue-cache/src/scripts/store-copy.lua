-- Stores the shared copy and frees the lease, unless the lease has lapsed.
-- KEYS: the copy, the lease
-- ARGV: the caller's token, the copy, its life in ms
if redis.call('GET', KEYS[2]) == ARGV[1] then
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
  redis.call('DEL', KEYS[2])
end
return 0
