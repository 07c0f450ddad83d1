-- Removes all that is kept for one process alone. What it added to the totals stays.
-- KEYS: the gauges by process, the processes by expiry, its last sequence number. ARGV: the process.
redis.call('HDEL', KEYS[1], ARGV[1])
redis.call('ZREM', KEYS[2], ARGV[1])
redis.call('DEL', KEYS[3])
