-- Reads every switch, and deletes those that have expired or that Ruby has cleared or set anew.
-- KEYS: the switches; with bare keys, then Ruby's blackhole and dead hashes.
-- Reply: {the time, the switches as JSON, Ruby's blackhole hash, Ruby's dead hash}.
local rubyKeys = { blackhole = KEYS[2], dead = KEYS[3] }
local switches = {}
local stored = redis.call('HGETALL', KEYS[1])
for i = 1, #stored, 2 do
  local name, switch = stored[i], cjson.decode(stored[i + 1])
  local rubyKey = switch.rubyText and rubyKeys[switch.mode]
  if rubyKey and redis.call('HGET', rubyKey, name) ~= switch.rubyText then
    redis.call('HDEL', KEYS[1], name)
  elseif switch.expiresAt and switch.expiresAt <= now then
    redis.call('HDEL', KEYS[1], name)
    if rubyKey then redis.call('HDEL', rubyKey, name) end
  else
    switches[#switches + 1] = stored[i + 1]
  end
end
if not KEYS[2] then return { now, switches, {}, {} } end
return { now, switches, redis.call('HGETALL', KEYS[2]), redis.call('HGETALL', KEYS[3]) }
