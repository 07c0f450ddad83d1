-- Carries out an operator's action.
-- ARGV: id, the sweeper's channel, the action ('pause', 'resume', 'cancel', 'parallelism' or
-- 'retry'), and for the last two a number. Reply: 0 if there was nothing to change, else 1, or how
-- many items were put back.
local action, changed = ARGV[3], 1
if not run.name then return 0 end
if action == 'cancel' then
  clearWork()
  redis.call('DEL', LISTINGS)
  deleteIfUnused()
  return 1
end

if action == 'retry' then
  local failures = redis.call('LPOP', FAILED, ARGV[4]) or {}
  if #failures == 0 then return 0 end
  for _, failure in ipairs(failures) do
    redis.call('RPUSH', ITEMS, string.match(failure, '^[^\t]*\t[^\t]*\t(.*)$'))
  end
  add('failed', -#failures)
  redis.call('HDEL', RUN, 'completed', 'finisher')
  forgetStoppedChains()
  changed = #failures
elseif run.completed then
  return 0
elseif action == 'pause' then
  set('paused', 1)
elseif action == 'resume' then
  set('paused', nil)
  set('resentAt', nil)
  forgetStoppedChains()
else
  set('override', ARGV[4])
end
callSweeper(ARGV[2])
keep(true)
return changed
