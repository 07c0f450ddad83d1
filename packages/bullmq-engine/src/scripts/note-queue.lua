-- Lists a queue as in use, and forgets those that have long been idle.
-- KEYS: the queues. ARGV: its name, how long an idle one stays listed (ms).
local now = redis.call('TIME')[1] * 1000
redis.call('ZADD', KEYS[1], now, ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[2])
redis.call('PEXPIRE', KEYS[1], ARGV[2])
