-- Shared by the scripts that work on one batch.
-- KEYS: the batch, its members, its failed members, the index of batches, the callbacks to enqueue,
-- and the batches being filled. ARGV[1]: the batch's id.
-- A member is 'pending', 'done', 'cancelled', or its failure as JSON.
local BATCH, MEMBERS, FAILED, INDEX, OUTBOX, FILLING = unpack(KEYS)
local id = ARGV[1]
local COUNTS = { 'pending', 'done', 'failed', 'cancelled' }

local batch = {}
local fields = redis.call('HGETALL', BATCH)
for i = 1, #fields, 2 do batch[fields[i]] = fields[i + 1] end
for _, count in ipairs(COUNTS) do batch[count] = tonumber(batch[count] or 0) end
local hasCallbacksDue = 0

local function mark(field)
  batch[field] = batch[field] or now
  redis.call('HSET', BATCH, field, batch[field])
end

-- Notes that something happened for the first time, and in the same step its callback.
local function reach(event)
  if batch[event .. 'At'] then return end
  mark(event .. 'At')
  if not batch[event .. 'Job'] then return end
  redis.call('ZADD', OUTBOX, now, id .. '-' .. event)
  keepFor(OUTBOX, batch.ttl)
  hasCallbacksDue = 1
end

-- Stores the counts, and draws what follows from them. 
-- Gives the news: whether callbacks are due, whether it has just completed, and whether it succeeded.
local function save()
  local wasComplete = batch.completeAt
  redis.call('HSET', BATCH, 'pending', batch.pending, 'done', batch.done, 'failed', batch.failed,
    'cancelled', batch.cancelled, 'updatedAt', now)
  notePace(BATCH, batch.done + batch.failed + batch.cancelled)
  if batch.filledAt and batch.pending == 0 then
    reach('complete')
    if batch.failed == 0 and not batch.cancelledAt and not batch.interruptedAt then
      reach('success')
      redis.call('UNLINK', MEMBERS)
    end
  end
  for i = 1, 3 do redis.call('PEXPIRE', KEYS[i], batch.ttl) end
  keepFor(INDEX, batch.ttl)
  return { hasCallbacksDue, batch.completeAt and not wasComplete and 1 or 0, batch.successAt and 1 or 0 }
end

local NO_NEWS = { 0, 0, 0 }
