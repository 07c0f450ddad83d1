-- Stores one process's gauges, and removes up to 100 processes whose gauges have expired.
-- KEYS: the totals, the gauges by process, the processes by expiry.
-- ARGV: the process, its gauges, their lifetime and that of the keys in milliseconds.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
for _, process in ipairs(redis.call('ZRANGEBYSCORE', KEYS[3], '-inf', now, 'LIMIT', 0, 100)) do
  redis.call('HDEL', KEYS[2], process)
  redis.call('ZREM', KEYS[3], process)
end
redis.call('HSET', KEYS[2], ARGV[1], ARGV[2])
redis.call('ZADD', KEYS[3], now + ARGV[3], ARGV[1])
for _, key in ipairs(KEYS) do
  redis.call('PEXPIRE', key, ARGV[4])
end
