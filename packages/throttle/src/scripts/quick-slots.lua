-- Takes and frees the semaphore slots that nobody waits for, which is most of them, at far less cost
-- than gate.lua. Whatever it declines goes there next. Follows once.lua.
-- KEYS: the receipt; then for each step its holders and its state.
-- ARGV: the call's number; JSON of the rules; JSON of a pair for each step: the caller's id, and the
--   number of the rule to acquire under, or 0 to release.
-- Reply: the time, a space, and for each step 'y' if it was done or 'n' if it was declined.
local MARK_TTL = 1000

return once(function()
  local rules, steps, stateKeys = cjson.decode(ARGV[2]), cjson.decode(ARGV[3]), {}
  for index = 1, #steps / 2 do stateKeys[index] = KEYS[index * 2 + 1] end
  local states, marked, answers = redis.call('MGET', unpack(stateKeys)), {}, {}
  for _, rule in ipairs(rules) do
    rule.score, rule.ttl = string.format('%d000', now + rule.lease), string.format('%d', rule.lease)
  end

  local function acquire(key, stateKey, id, rule)
    -- This counts lapsed holders too, which gate.lua does not.
    local count = redis.call('ZCARD', key)
    if count >= rule.limit then
      -- An empty state sends later callers after this one, rather than past it.
      redis.call('SET', stateKey, '', 'PX', MARK_TTL)
      marked[key] = true
      return 'n'
    end
    redis.call('ZADD', key, rule.score, id)
    if count == 0 or redis.call('PTTL', key) < rule.lease then redis.call('PEXPIRE', key, rule.ttl) end
    return 'y'
  end

  for index = 1, #stateKeys do
    local key, id, rule = KEYS[index * 2], steps[index * 2 - 1], rules[steps[index * 2]]
    if states[index] or marked[key] then
      answers[index] = 'n'
    elseif rule then
      answers[index] = acquire(key, stateKeys[index], id, rule)
    else
      redis.call('ZREM', key, id)
      answers[index] = 'y'
    end
  end
  return string.format('%d ', now) .. table.concat(answers)
end)
