-- Notes why a job is among BullMQ's delayed ones, and until when.
-- KEYS: the set for that reason; for a parked job, its stub.
-- ARGV: the job's id, its due time, how long a stale mark lasts (ms); the stub and its life (ms).
local time = redis.call('TIME')
local now = time[1] * 1000
local keepMs = tonumber(ARGV[3])
redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
if KEYS[2] then redis.call('SET', KEYS[2], ARGV[4], 'PX', ARGV[5]) end
-- A job that another tool removed leaves its mark behind.
local oldest = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now - keepMs, 'LIMIT', 0, 10)
if #oldest > 0 then redis.call('ZREM', KEYS[1], unpack(oldest)) end
local needed = math.max(ARGV[2] - now, 0) + keepMs
if redis.call('PTTL', KEYS[1]) < needed then redis.call('PEXPIRE', KEYS[1], needed) end
