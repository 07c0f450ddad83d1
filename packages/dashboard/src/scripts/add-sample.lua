-- Adds a reading of the counters unless one was just taken, and gives the recent ones.
-- KEYS: the samples. ARGV: runs that ended, runs that failed, the least gap and the window, in ms.
-- Reply: '<time> <ended> <failed>' for each sample in the window, oldest first.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if redis.call('ZCOUNT', KEYS[1], now - ARGV[3], '+inf') == 0 then
  redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[4])
  redis.call('ZADD', KEYS[1], now, now .. ' ' .. ARGV[1] .. ' ' .. ARGV[2])
  redis.call('PEXPIRE', KEYS[1], ARGV[4])
end
return redis.call('ZRANGE', KEYS[1], 0, -1)
