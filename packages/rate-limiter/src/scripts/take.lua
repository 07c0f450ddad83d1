-- Decides one turn's takes of one limiter. Follows throttle's once.lua and meters.lua.
-- KEYS: the receipt; then for each take its usage and its state.
-- ARGV: the call's number; the algorithm; JSON of the rules; JSON of a pair of numbers for each
--   take: the number of its rule, and its cost, which is negative to look without spending.
-- Reply: JSON with, for each take, what remains if it is allowed; otherwise
--   [what remains, milliseconds to wait or -1, whether the key is blocked].
return once(function()
  local meter, rules, takes = meters[ARGV[2]], cjson.decode(ARGV[3]), cjson.decode(ARGV[4])
  -- MGET gives nothing for a key that is not text, such as a sliding window's.
  local stored = redis.call('MGET', unpack(KEYS, 2))
  local gates, answers = {}, {}
  for index = 1, #takes / 2 do
    local key, rule, cost = KEYS[index * 2], rules[takes[index * 2 - 1]], takes[index * 2]
    local gate = gates[key]
    if not gate then
      gate = { key = key, meter = meter, rule = rule, stored = stored[index * 2 - 1], used = 0, since = 0, changed = false }
      gates[key] = gate
      meter.read(gate)
    elseif gate.rule ~= rule then
      if gate.changed then meter.write(gate) end
      gate.rule, gate.changed = rule, false
      meter.read(gate)
    end
    local blocked, reserved = 0, 0
    if stored[index * 2] then
      local state = cjson.decode(stored[index * 2])
      blocked = blockedFor(state)
      if state.reservedUntil > now then reserved = state.reserved end
    end
    local capacity, amount = capacityOf(rule), math.abs(cost)
    local room = math.floor(capacity - gate.used - reserved + EPSILON)
    if blocked ~= 0 or amount > room then
      local wait = (amount > capacity or blocked == NEVER) and NEVER or timeUntilRoom(gate, reserved + amount)
      answers[index] = { blocked ~= 0 and 0 or math.max(0, room), wait == NEVER and NEVER or math.max(wait, blocked), blocked ~= 0 }
    elseif cost < 0 then
      answers[index] = room
    else
      meter.spend(gate, cost)
      gate.changed, answers[index] = true, room - cost
    end
  end
  for _, gate in pairs(gates) do
    if gate.changed then meter.write(gate) end
  end
  return cjson.encode(answers)
end)
