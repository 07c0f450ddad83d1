-- Notes the jobs that a worker runs, and forgets those that none has run for a long time.
-- KEYS: the names. ARGV: that long time, the names.
for i = 2, #ARGV do redis.call('ZADD', KEYS[1], now, ARGV[i]) end
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now - ARGV[1])
redis.call('PEXPIRE', KEYS[1], ARGV[1])
