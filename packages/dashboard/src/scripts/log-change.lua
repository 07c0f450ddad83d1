-- Adds a change to the log and drops the oldest. Its id makes a second call add nothing.
-- KEYS: the log. ARGV: the change as JSON, the most changes kept, the log's time to live in ms.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
-- Changes of one millisecond keep their order.
local latest = tonumber(redis.call('ZREVRANGE', KEYS[1], 0, 0, 'WITHSCORES')[2]) or 0
redis.call('ZADD', KEYS[1], 'NX', math.max(now, latest + 1), ARGV[1])
redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -1 - ARGV[2])
return redis.call('PEXPIRE', KEYS[1], ARGV[3])
