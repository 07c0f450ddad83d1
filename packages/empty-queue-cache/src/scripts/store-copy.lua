-- Stores the shared copy and frees the lease, unless the lease has lapsed.
-- KEYS: the copy, the lease
-- ARGV: the caller's token, the copy, its life in ms
if redis.call('GET', KEYS[2]) == ARGV[1] then
  -- In this order, a full Redis allows both.
  redis.call('DEL', KEYS[2])
  redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])
end
return 0
