-- Finds the jobs that a run lacks, and says when to check it again.
-- ARGV: id, the parallelism or '' to keep it, the least time until the next check. Reply: the jobs.
if not run.epoch or run.completed then
  redis.call('ZREM', DUE, id)
  if not run.name then redis.call('ZREM', INDEX, id) end
  return {}
end
if ARGV[2] ~= '' then set('parallelism', ARGV[2]) end
-- However many runs a job has, about twenty a second are checked.
redis.call('ZADD', DUE, now + math.max(tonumber(ARGV[3]), 50 * redis.call('ZCARD', DUE)), id)
local jobs = {}
-- The job of a silent chain may have been lost or deleted. The engine refuses one that it has.
local SILENCE = 5000
if now - (run.resentAt or 0) >= SILENCE then
  eachChain(function(number, chain)
    if chain.stopped or now - chain.at < SILENCE then return end
    jobs[#jobs + 1] = { number, chain.ticket, 0 }
  end)
  if #jobs > 0 then set('resentAt', now) end
end
addMissingChains(jobs)
if #jobs > 0 then keep(false) end
return jobs
