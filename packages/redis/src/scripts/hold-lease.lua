-- Takes or renews a lease.
-- KEYS: the lease. ARGV: the holder's token, milliseconds, 'take' or 'renew'.
-- Reply: 'held' or 'refused'. A lapsed lease is never renewed: another may have held it since.
local holder = redis.call('GET', KEYS[1])
if holder == ARGV[1] or (not holder and ARGV[3] == 'take') then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return 'held'
end
return 'refused'
