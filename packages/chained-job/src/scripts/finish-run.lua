-- Deletes a completed run, or keeps it for the sake of its set-aside items.
-- ARGV: id, the chain's number, its ticket.
local chain = readChain(ARGV[2])
if not chain or chain.ticket ~= ARGV[3] then return end
redis.call('HDEL', CHAINS, ARGV[2])
if run.finisher ~= ARGV[3] then return end
redis.call('HDEL', RUN, 'finisher', 'paused', 'override')
if tonumber(run.failed) > 0 then
  set('completed', 1)
  redis.call('DEL', CHAINS)
  redis.call('ZREM', DUE, id)
else
  clearWork()
  deleteIfUnused()
end
