-- Finds the jobs that a run lacks, and says when to check it again.
-- ARGV: id, the parallelism or '' to keep it, the time until the next check. Reply: the jobs.
if not run.epoch or run.completed then
  redis.call('ZREM', DUE, id)
  if not run.name then redis.call('ZREM', INDEX, id) end
  return {}
end
if ARGV[2] ~= '' then set('parallelism', ARGV[2]) end
redis.call('ZADD', DUE, now + ARGV[3], id)
local jobs = unopenedJobs()
if #jobs > 0 then keep(false) end
return jobs
