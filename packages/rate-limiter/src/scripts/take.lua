-- Decides one turn's takes of one limiter. Follows throttle's once.lua and meters.lua.
-- KEYS: the receipt; then for each take its usage and, for a sliding window, its state.
-- ARGV: the call's number; the algorithm; JSON of the rules; JSON of a pair of numbers for each
--   take: the number of its rule, and its cost, which is negative to look without spending.
-- Reply: JSON with, for each take, what remains if it is allowed; otherwise
--   [what remains, milliseconds to wait or -1, whether the key is blocked].
return once(function()
  local meter, rules, takes = meters[ARGV[2]], cjson.decode(ARGV[3]), cjson.decode(ARGV[4])
  -- MGET gives nothing for a key that is no string, such as a sliding window's.
  local stored = redis.call('MGET', unpack(KEYS, 2))
  local keysEach = meter.keepsString and 1 or 2
  -- One table serves every key in turn, which spares the garbage collector.
  local gate, written, answers, floor = { meter = meter }, {}, {}, math.floor
  local function write()
    meter.write(gate)
    written[gate.key], gate.changed = gate.stored, false
  end
  for index = 1, #takes / 2 do
    local at = (index - 1) * keysEach + 1
    local key, rule, cost = KEYS[at + 1], rules[takes[index * 2 - 1]], takes[index * 2]
    if key ~= gate.key or rule ~= gate.rule then
      if gate.changed then write() end
      gate.key, gate.rule, gate.stored = key, rule, written[key] or stored[at]
      meter.read(gate)
    end
    local blocked, reserved = 0, 0
    local storedState = keysEach == 2 and stored[at + 1] or stateIn(gate.stored)
    if storedState then
      local state = cjson.decode(storedState)
      blocked = blockedFor(state)
      if state.reservedUntil > now then reserved = state.reserved end
    end
    local capacity, amount = capacityOf(rule), cost < 0 and -cost or cost
    local room = floor(capacity - gate.used - reserved + EPSILON)
    if blocked ~= 0 or amount > room then
      local wait = (amount > capacity or blocked == NEVER) and NEVER or timeUntilRoom(gate, reserved + amount)
      if wait ~= NEVER then wait = math.max(wait, blocked) end
      answers[index] = cjson.encode({ blocked ~= 0 and 0 or math.max(0, room), wait, blocked ~= 0 })
    elseif cost < 0 then
      answers[index] = room
    else
      meter.spend(gate, cost)
      gate.changed, answers[index] = true, format('%d', room - cost)
    end
  end
  if gate.changed then write() end
  return '[' .. table.concat(answers, ',') .. ']'
end)
