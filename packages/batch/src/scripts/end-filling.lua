-- Renews the creator's lease, or ends the filling of a batch.
-- ARGV: id; 'renew' and the lease, 'filled', 'interrupted', or 'lapsed' to interrupt it only if the
-- lease has run out. Reply: {'ok' or 'interrupted', the news}.
local action = ARGV[2]
if not batch.createdAt or batch.filledAt then
  redis.call('ZREM', FILLING, id)
  return { batch.filledAt and not batch.interruptedAt and 'ok' or 'interrupted', NO_NEWS }
end
if action == 'lapsed' and tonumber(redis.call('ZSCORE', FILLING, id) or 0) > now then
  return { 'ok', NO_NEWS }
end
if action == 'renew' then
  redis.call('ZADD', FILLING, now + ARGV[3], id)
  keepFor(FILLING, batch.ttl)
else
  redis.call('ZREM', FILLING, id)
  mark('filledAt')
  if action ~= 'filled' then mark('interruptedAt') end
end
return { batch.interruptedAt and 'interrupted' or 'ok', save() }
