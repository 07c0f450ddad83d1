-- Records a worker, and adds to the totals whatever it has counted since its last beat.
-- KEYS: the workers, this worker's record, the totals.
-- ARGV: its id, its details as JSON, its processed and failed counts since it started, how long it
-- counts as alive (ms; 0 when it leaves), how long the keys last (ms).
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local last = redis.call('HMGET', KEYS[2], 'processed', 'failed')
for index, field in ipairs({ 'processed', 'failed' }) do
  local added = ARGV[2 + index] - (last[index] or 0)
  if added > 0 then
    redis.call('HINCRBY', KEYS[3], field, added)
    redis.call('HSET', KEYS[2], field, ARGV[2 + index])
    redis.call('PEXPIRE', KEYS[3], ARGV[6])
  end
end
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
if ARGV[5] == '0' then
  redis.call('ZREM', KEYS[1], ARGV[1])
  -- The counts stay for a minute, so that a resent call adds nothing.
  redis.call('PEXPIRE', KEYS[2], 60000)
  return
end
redis.call('HSET', KEYS[2], 'info', ARGV[2])
redis.call('PEXPIRE', KEYS[2], 86400000)
redis.call('ZADD', KEYS[1], now + ARGV[5], ARGV[1])
redis.call('PEXPIRE', KEYS[1], ARGV[6])
