-- Records when gates with parked jobs are next due a sweep, and claims those that are due.
-- KEYS: gates by due time; gates by the number waiting.
-- ARGV: how many to claim; then for each gate its id, milliseconds until it is due (-1 for never),
--   the number waiting, and the claim that its sweep held ('' outside a sweep).
-- Reply: { the claim, milliseconds until the next gate is due or -1, the claimed gates' ids }.
-- A claim is a due time a little ahead, so a dead sweeper's gates fall due again. Every other note
-- changes the due time, which tells the sweeper that its own news may be out of date.
local CLAIM = 3000
local TTL = 2 * 86400000
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

for index = 2, #ARGV, 4 do
  local id, dueIn, claim = ARGV[index], tonumber(ARGV[index + 1]), tonumber(ARGV[index + 3])
  local current = tonumber(redis.call('ZSCORE', KEYS[1], id))
  local isUndisturbed = claim and claim == current
  if dueIn >= 0 then
    local dueAt = (current and not isUndisturbed) and math.min(now + dueIn, current - 1) or now + dueIn
    redis.call('ZADD', KEYS[1], dueAt, id)
    redis.call('ZADD', KEYS[2], ARGV[index + 2], id)
  elseif isUndisturbed then
    redis.call('ZREM', KEYS[1], id)
    redis.call('ZREM', KEYS[2], id)
  end
end
if #ARGV > 1 then
  redis.call('PEXPIRE', KEYS[1], TTL)
  redis.call('PEXPIRE', KEYS[2], TTL)
end
if ARGV[1] == '0' then return { 0, -1, {} } end

local due = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'LIMIT', 0, ARGV[1])
for _, id in ipairs(due) do redis.call('ZADD', KEYS[1], now + CLAIM, id) end
local nextAt = redis.call('ZRANGE', KEYS[1], 0, 0, 'WITHSCORES')[2]
return { tostring(now + CLAIM), nextAt and math.max(0, nextAt - now) or -1, due }
