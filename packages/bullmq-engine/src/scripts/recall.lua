-- Reads what is kept beside a job, and with 'take' removes its mark.
-- KEYS: its meta, its stub, then the parked, retrying and deferred sets.
-- ARGV: its id, 'take' or 'peek', the stub's last life (ms).
-- Reply: the meta's fields, the number of the set that held it (or 0), its due time (or ''), and
--   its stub unless it is marked as parked (or '').
local meta = redis.call('HGETALL', KEYS[1])
local set, due = false, false
for index = #KEYS, 3, -1 do
  local score = redis.call('ZSCORE', KEYS[index], ARGV[1])
  if score then
    set, due = index - 2, score
    if ARGV[2] == 'take' then redis.call('ZREM', KEYS[index], ARGV[1]) end
  end
end
if set == 1 and ARGV[2] == 'take' then redis.call('PEXPIRE', KEYS[2], ARGV[3]) end
return { meta, set or 0, due or '', set ~= 1 and redis.call('GET', KEYS[2]) or '' }
