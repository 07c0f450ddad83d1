-- Shared by every script of this package.
-- KEYS: the run, its items, retries, set-aside items, chains, the items that chains hold, its
-- listings under way, the index of runs, and the runs of this job by when to check them.
-- ARGV[1]: the run's id.
-- An item is JSON. One that ran before is stored as '#<serial> <failures> <crashes> <JSON>'.
local RUN, ITEMS, RETRIES, FAILED, CHAINS, HELD, LISTINGS, INDEX, DUE = unpack(KEYS)
local id = ARGV[1]

local run = {}
local fields = redis.call('HGETALL', RUN)
for i = 1, #fields, 2 do run[fields[i]] = fields[i + 1] end

local function set(field, value)
  run[field] = value
  if value then redis.call('HSET', RUN, field, value) else redis.call('HDEL', RUN, field) end
end

local function add(field, amount)
  if amount ~= 0 then run[field] = redis.call('HINCRBY', RUN, field, amount) end
  return run[field]
end

local function remaining() return run.total - run.done - run.failed end
local function parallelism() return tonumber(run.override or run.parallelism) end
local function isUnfinished() return run.epoch and not run.completed and not run.finisher end

-- Gives keys that may be new the run's time to live; `afresh` restarts it.
local function keep(afresh)
  local ms = afresh and run.ttl or math.max(redis.call('PTTL', RUN), 1)
  if afresh then set('updatedAt', now) end
  for i = 1, 7 do redis.call('PEXPIRE', KEYS[i], ms) end
  keepFor(INDEX, ms)
  keepFor(DUE, ms)
end

local function clearWork()
  redis.call('UNLINK', ITEMS, RETRIES, FAILED, CHAINS, HELD)
  redis.call('HDEL', RUN, 'epoch', 'completed', 'finisher', 'paceAt', 'earlierAt')
  run.epoch, run.completed, run.finisher = nil, nil, nil
  redis.call('ZREM', DUE, id)
end

local function deleteIfUnused()
  if run.epoch or redis.call('EXISTS', LISTINGS) == 1 then return end
  redis.call('DEL', RUN)
  redis.call('ZREM', INDEX, id)
  redis.call('ZREM', DUE, id)
end

-- Has a worker look at the run now, to start the chains that it lacks.
local function callSweeper(channel)
  redis.call('ZADD', DUE, 0, id)
  -- An ACL may forbid the channel. The poll then finds the change.
  redis.pcall('PUBLISH', channel, '')
end
