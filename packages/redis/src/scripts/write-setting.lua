-- Sets or removes a live setting and tells every process.
-- KEYS: the settings hash. ARGV: the channel, the name, the value as JSON (left out to remove).
if ARGV[3] then
  redis.call('HSET', KEYS[1], ARGV[2], ARGV[3])
else
  redis.call('HDEL', KEYS[1], ARGV[2])
end
-- An ACL may forbid the channel. The poll then finds the change.
redis.pcall('PUBLISH', ARGV[1], '')
