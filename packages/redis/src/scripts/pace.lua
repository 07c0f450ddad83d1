-- Functions for scripts that track long work: the time, expiry, and the recent rate of progress.
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

-- Makes a key that others share live at least this long.
local function keepFor(key, ms)
  if redis.call('PTTL', key) < tonumber(ms) then redis.call('PEXPIRE', key, ms) end
end

-- Samples a growing count into a hash, which keeps two samples at least ten seconds apart.
local function notePace(key, count)
  local last = redis.call('HMGET', key, 'paceAt', 'paceCount')
  if last[1] and now - last[1] < 10000 then return end
  redis.call('HSET', key, 'paceAt', now, 'paceCount', count,
    'earlierAt', last[1] or now, 'earlierCount', last[2] or count)
end

-- The count's growth each second since the earlier sample, as text: replies drop fractions.
local function readPace(key, count)
  local earlier = redis.call('HMGET', key, 'earlierAt', 'earlierCount')
  if not earlier[1] or now <= tonumber(earlier[1]) then return '0' end
  return tostring(math.max(count - earlier[2], 0) * 1000 / (now - earlier[1]))
end
