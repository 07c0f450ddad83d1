-- Opens or renews a worker's session, and writes its heartbeat in Sidekiq's form.
-- KEYS: the sessions, this one's running jobs, the processes, the heartbeat, its work under
--   both of Sidekiq's names, its signals
-- ARGV: the session, 'open' or 'renew', its lease in ms, the process id, the heartbeat's fields and
--   its work (each a JSON list of names and values)
-- Reply: {'lost'}, or {'held', or 'late' if the lease had run out; expired sessions; signals;
--   the fields of its running jobs}
local HEARTBEAT_SECONDS = 60
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

-- First, since a full Redis lets a script go on writing once it has begun, and workers must drain it.
redis.call('DEL', KEYS[5], KEYS[6])

local ends_at = tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]))
if ARGV[2] == 'open' and not ends_at then
  redis.call('HSET', KEYS[2], 'alive', 1)
elseif redis.call('HEXISTS', KEYS[2], 'alive') == 0 then
  return { 'lost' }
end
redis.call('ZADD', KEYS[1], now + ARGV[3], ARGV[1])

redis.call('SADD', KEYS[3], ARGV[4])
redis.call('HSET', KEYS[4], 'beat', string.format('%.3f', now / 1000), unpack(cjson.decode(ARGV[5])))
redis.call('EXPIRE', KEYS[4], HEARTBEAT_SECONDS)
if ARGV[6] ~= '[]' then
  local work = cjson.decode(ARGV[6])
  for index = 5, 6 do
    redis.call('HSET', KEYS[index], unpack(work))
    redis.call('EXPIRE', KEYS[index], HEARTBEAT_SECONDS)
  end
end

return {
  ends_at and ends_at < now and 'late' or 'held',
  redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'LIMIT', 0, 20),
  redis.call('LRANGE', KEYS[7], 0, 9),
  redis.call('HKEYS', KEYS[2]),
}
