-- Reads what is kept beside a job, and with 'take' removes its mark.
-- KEYS: its meta, then the parked, retrying and deferred sets. ARGV: its id, 'take' or 'peek'.
-- Reply: the meta's fields, the number of the set that held it (or 0), and its due time (or '').
local meta = redis.call('HGETALL', KEYS[1])
local set, due = false, false
for index = #KEYS, 2, -1 do
  local score = redis.call('ZSCORE', KEYS[index], ARGV[1])
  if score then
    set, due = index - 1, score
    if ARGV[2] == 'take' then redis.call('ZREM', KEYS[index], ARGV[1]) end
  end
end
return { meta, set or 0, due or '' }
