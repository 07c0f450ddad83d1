-- Gives a starting job an empty list to fill, and shuts out its earlier deliveries.
-- KEYS[10]: that list. ARGV: id, the job's id, a token, whenRunning, the job's name, the payload
-- as JSON or '', the time to live, the parallelism, the token that it may replace.
-- Reply: 'listing', 'refused', or 'taken' if another delivery's listing is in the way.
local token = redis.call('HGET', LISTINGS, ARGV[2])
if token and token ~= ARGV[3] and token ~= ARGV[9] then return 'taken' end
redis.call('UNLINK', KEYS[10])
if ARGV[4] == 'refuse' and isUnfinished() then
  redis.call('HDEL', LISTINGS, ARGV[2])
  return 'refused'
end
if not run.name then
  redis.call('HSET', RUN, 'name', ARGV[5], 'payload', ARGV[6], 'parallelism', ARGV[8], 'startedAt', now)
  redis.call('ZADD', INDEX, now, id)
end
set('ttl', ARGV[7])
redis.call('HSET', LISTINGS, ARGV[2], ARGV[3])
keep(true)
return 'listing'
