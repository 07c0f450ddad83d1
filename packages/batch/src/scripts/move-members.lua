-- Records what happened to members. A member may report before it is added, and more than once.
-- ARGV: id, then for each a job's id and 'add', 'begin', 'done', 'cancelled' or a failure as JSON.
-- Reply: {'open', 'paused', 'cancelled' or 'closed', the news}.
if not batch.createdAt or batch.successAt then return { 'closed', NO_NEWS } end
local function countOf(state) return string.sub(state, 1, 1) == '{' and 'failed' or state end

local hasChanged = false
for i = 2, #ARGV, 2 do
  local member, event = ARGV[i], ARGV[i + 1]
  local before = redis.call('HGET', MEMBERS, member)
  local after = event
  if event == 'add' then after = before or 'pending' end
  -- A failed member that begins again was retried from the dead set.
  if event == 'begin' then after = 'pending' end
  if before ~= 'done' and after ~= before then
    hasChanged = true
    redis.call('HSET', MEMBERS, member, after)
    if before then batch[countOf(before)] = batch[countOf(before)] - 1 end
    batch[countOf(after)] = batch[countOf(after)] + 1
    if countOf(after) == 'failed' then
      redis.call('ZADD', FAILED, now, member)
      reach('death')
    elseif before and countOf(before) == 'failed' then
      redis.call('ZREM', FAILED, member)
    end
  end
end
local state = batch.cancelledAt and 'cancelled' or batch.pausedAt and 'paused' or 'open'
return { state, hasChanged and save() or NO_NEWS }
