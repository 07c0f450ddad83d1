-- Adds a batch to a listing. The count before it tells a resent batch from a new one.
-- KEYS[10]: the list. ARGV: id, the job's id, its token, the count before, the items.
-- Reply: 'stored', 'ended' (cancelled, or taken over), or 'lost' if earlier batches are missing.
if not run.name or redis.call('HGET', LISTINGS, ARGV[2]) ~= ARGV[3] then return 'ended' end
local length = redis.call('LLEN', KEYS[10])
if length < tonumber(ARGV[4]) then return 'lost' end
if length == tonumber(ARGV[4]) then
  for i = 5, #ARGV, 1000 do
    redis.call('RPUSH', KEYS[10], unpack(ARGV, i, math.min(i + 999, #ARGV)))
  end
end
redis.call('PEXPIRE', KEYS[10], run.ttl)
keep(true)
return 'stored'
