-- Finds retries, scheduled jobs and parked jobs that are due. One caller at a time is given them,
-- under a lease that ends when it finds no more.
-- KEYS: the retries, the scheduled jobs, the parked jobs' fallback times, the lease
-- ARGV: the caller, the most to give from each
-- Reply: {ms until the next look, or -1 if nothing waits}, or {0, members and scores of each set}
local LEASE_MS, BUSY_WAIT_MS = 1000, 50
local time = redis.call('TIME')
local now = time[1] + time[2] / 1e6

local soonest = math.huge
for index = 1, 3 do
  local score = redis.call('ZRANGE', KEYS[index], 0, 0, 'WITHSCORES')[2]
  soonest = math.min(soonest, tonumber(score) or math.huge)
end

local holder = redis.call('GET', KEYS[4])
if soonest > now then
  if holder == ARGV[1] then redis.call('DEL', KEYS[4]) end
  return { soonest - now > 86400 and -1 or math.ceil((soonest - now) * 1000) }
end
if holder and holder ~= ARGV[1] then return { BUSY_WAIT_MS } end

-- A full Redis refuses a script whose first write adds anything.
redis.call('DEL', KEYS[4])
redis.call('SET', KEYS[4], ARGV[1], 'PX', LEASE_MS)
local reply, limit = { 0 }, string.format('%.6f', now + 1e-6)
for index = 1, 3 do
  reply[index + 1] = redis.call('ZRANGEBYSCORE', KEYS[index], '-inf', limit, 'WITHSCORES', 'LIMIT', 0, ARGV[2])
end
return reply
