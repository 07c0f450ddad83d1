-- Sets or clears a switch, and tells every process.
-- KEYS: the switches; with bare keys, then Ruby's blackhole and dead hashes.
-- ARGV: the channel, the name; to set it, the switch as JSON, its time to live or 0, and the most
-- switches allowed. Reply: 'set', 'full', 'cleared' or 'absent'.
local name = ARGV[2]
local isNew = redis.call('HEXISTS', KEYS[1], name) == 0
if ARGV[3] and isNew and redis.call('HLEN', KEYS[1]) >= tonumber(ARGV[5]) then return 'full' end
local removed = 0
for _, key in ipairs(KEYS) do removed = removed + redis.call('HDEL', key, name) end
local status = removed > 0 and 'cleared' or 'absent'
if ARGV[3] then
  local switch = cjson.decode(ARGV[3])
  switch.setAt = now
  if ARGV[4] ~= '0' then switch.expiresAt = now + ARGV[4] end
  redis.call('HSET', KEYS[1], name, cjson.encode(switch))
  if switch.rubyText then
    redis.call('HSET', switch.mode == 'blackhole' and KEYS[2] or KEYS[3], name, switch.rubyText)
  end
  status = 'set'
end
-- An ACL may forbid the channel. The poll then finds the change.
redis.pcall('PUBLISH', ARGV[1], '')
return status
