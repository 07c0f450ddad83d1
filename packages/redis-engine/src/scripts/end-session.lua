-- Ends a session, so that its worker can change nothing more, and gives the jobs that it holds.
-- The session is forgotten once it holds none.
-- KEYS: as for beat.lua
-- ARGV: the session, the process id, 'own' or 'expired' (which spares a session renewed meanwhile)
-- Reply: some of its jobs, as fields and texts
local ends_at = tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1]))
local time = redis.call('TIME')
if ARGV[3] == 'expired' and (not ends_at or ends_at > time[1] * 1000 + time[2] / 1000) then
  return {}
end

-- A process that woke up may have opened another session since.
if redis.call('HGET', KEYS[4], 'session') == ARGV[1] or redis.call('EXISTS', KEYS[4]) == 0 then
  redis.call('SREM', KEYS[3], ARGV[2])
  redis.call('DEL', KEYS[4], KEYS[5], KEYS[6], KEYS[7])
end

local jobs = {}
for _, field in ipairs(redis.call('HKEYS', KEYS[2])) do
  if not string.find(field, '^%d') then
    redis.call('HDEL', KEYS[2], field)
  elseif #jobs < 1000 then
    jobs[#jobs + 1] = field
    jobs[#jobs + 1] = redis.call('HGET', KEYS[2], field)
  end
end
if #jobs == 0 then redis.call('ZREM', KEYS[1], ARGV[1]) else redis.call('ZADD', KEYS[1], 0, ARGV[1]) end
return jobs
