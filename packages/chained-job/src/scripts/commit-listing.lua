-- Makes a finished listing the run's items, or moves some of them into the run that it joins.
-- KEYS[10]: the list. ARGV: id, the job's id, its token, whenRunning, the parallelism, the queue.
-- Reply: {'started', 'more', 'refused' or 'ended' (done before, or cancelled), jobs to enqueue}.
local LIST = KEYS[10]
local token = redis.call('HGET', LISTINGS, ARGV[2])
if not run.name or token ~= ARGV[3] then
  if not token then redis.call('UNLINK', LIST) end
  local jobs = unopenedJobs()
  if #jobs > 0 then keep(false) end
  return { 'ended', jobs }
end

local status = 'started'
if isUnfinished() and ARGV[4] == 'refuse' then
  redis.call('UNLINK', LIST)
  status = 'refused'
elseif isUnfinished() and ARGV[4] == 'join' then
  local items = redis.call('LPOP', LIST, 1000) or {}
  if #items > 0 then redis.call('RPUSH', ITEMS, unpack(items)) end
  add('total', #items)
  if redis.call('EXISTS', LIST) == 1 then
    keep(true)
    return { 'more', {} }
  end
  forgetStoppedChains()
else
  -- A pause and a parallelism set by hand stay: a restart must not undo an operator's work.
  clearWork()
  local total = redis.call('LLEN', LIST)
  if total > 0 then redis.call('RENAME', LIST, ITEMS) end
  local fresh = { epoch = token, total = total, done = 0, failed = 0, serial = 0, startedAt = now }
  for field, value in pairs(fresh) do set(field, value) end
  set('queue', ARGV[6])
  notePace(RUN, 0)
end
redis.call('HDEL', LISTINGS, ARGV[2])
set('parallelism', ARGV[5])
redis.call('ZADD', DUE, now + 1000, id)
local jobs = unopenedJobs()
keep(true)
return { status, jobs }
