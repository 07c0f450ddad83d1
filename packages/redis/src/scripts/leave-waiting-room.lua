-- Forgets jobs that were woken, and those that have not been found parked for a long time. A job
-- that has entered again since it was read stays.
-- KEYS: the group's jobs, the groups. ARGV: the group, that long time, then for each job its entry,
-- its score as read, and 1 if it was woken. Reply: how many stay in their place.
local staying = 0
for i = 3, #ARGV, 3 do
  local score = tonumber(ARGV[i + 1])
  if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[i]) or 0) == score then
    if ARGV[i + 2] == '1' or score < now - ARGV[2] then
      redis.call('ZREM', KEYS[1], ARGV[i])
    else
      staying = staying + 1
    end
  end
end
if redis.call('EXISTS', KEYS[1]) == 0 then redis.call('SREM', KEYS[2], ARGV[1]) end
return staying
