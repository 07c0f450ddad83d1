-- Counts the ready jobs of some queues.
-- KEYS: three a queue (woken, waiting, prioritised)
-- Reply: for each queue, {its count, the text of its next job or ''}
local reply = {}
for at = 1, #KEYS, 3 do
  local woken, waiting = redis.call('LLEN', KEYS[at]), redis.call('LLEN', KEYS[at + 1])
  local prioritised, next_job = redis.call('ZCARD', KEYS[at + 2]), ''
  if woken + waiting > 0 then
    next_job = redis.call('LINDEX', KEYS[woken > 0 and at or at + 1], -1)
  elseif prioritised > 0 then
    next_job = string.sub(redis.call('ZRANGE', KEYS[at + 2], 0, 0)[1], 14)
  end
  reply[#reply + 1] = { woken + waiting + prioritised, next_job }
end
return reply
