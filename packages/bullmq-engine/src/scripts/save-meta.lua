-- Stores a job's meta. Its timestamp tells it from an earlier job of the same id.
-- KEYS: the id's meta. ARGV: the job's timestamp, the value, how long it lasts (ms).
redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('PEXPIRE', KEYS[1], ARGV[3])
