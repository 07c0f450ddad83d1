-- Carries out one turn's steps on any number of gates. Follows once, meters, slots and line.
-- KEYS: the receipt; then for each gate its usage, its state and its line.
-- ARGV: the call's number; JSON of { rules, engines, settings, gates, chains }, where a gate is
--   its meter and then five words for each step: name, id, number of its rule or 0, first, second.
--   A table for each step would cost Redis more than most steps do.
--   A chain is [rest, position, ...]: the `link` steps at those positions among all the steps are
--   acquires that succeed together or not at all.
--   `engines` are those whose jobs the caller can wake, and `settings` its live settings' values.
-- Reply: JSON of { results, lines }: a result for each step in order, and a report for each
--   contended gate. gate-steps.ts describes the steps and their results.
local JOB_INITIAL = string.byte('job')
local NO_RULE = { limit = 0, period = 1, probe = 1000 }
local STEP_WORDS = 5
local steps = {}
local request

local function useRule(gate, rule)
  if gate.rule == rule then return end
  if gate.changed and gate.used then gate.meter.write(gate) end
  gate.rule, gate.used = rule, nil
end

local function admit(gate, id, cost)
  local stamp = gate.meter.spend(gate, cost, id)
  gate.changed = true
  if gate.meter == slots then return stamp end
  local reserved = gate.state and gate.granted + gate.state.waitingCost or 0
  local remaining = math.floor(capacityOf(gate.rule) - gate.used - reserved + EPSILON)
  return { stamp = tostring(stamp), remaining = math.max(0, remaining) }
end

local function refuse(gate, cost, ticket)
  local state = gate.state
  local refusal = { ticket = ticket, position = gate.waiting or 0, retryAfterMs = blockedFor(state) }
  if refusal.retryAfterMs ~= 0 then
    refusal.blocked = true
  elseif gate.meter ~= slots then
    local ahead = state and gate.granted + state.waitingCost or 0
    refusal.retryAfterMs = timeUntilRoom(gate, ticket and ahead or ahead + cost)
  end
  return refusal
end

local function hasFreeRoom(gate, cost)
  if not gate.state then return fits(gate, cost) end
  return (gate.waiting == 0 or isResting(gate)) and fits(gate, gate.granted + cost)
end

function steps.acquire(gate, id, mode, ticket)
  local cost = gate.meter == slots and 1 or costOf(id)
  local isSenior = mode == 'senior'
  if gate.scores and isLive(gate.scores[id]) then
    if not gate.mayTakeOver[id] then return { ownSlot = true } end
    slots.drop(gate, id)
    gate.changed, isSenior = true, true
  end
  local state = gate.state
  local wasGranted = state and answerCall(gate, id)
  gate.hasFreshRule = true
  if state then hearFrom(state, id) end
  if mode == 'try' and state then advance(gate) end
  -- A grant is checked against the limit again, since the limit may have been lowered.
  if hasFreeRoom(gate, cost) or ((wasGranted or isSenior) and fits(gate, cost)) then
    if state and not wasGranted then withdraw(gate, id) end
    return admit(gate, id, cost)
  end
  if mode == 'try' then return refuse(gate, cost) end
  local place, isNew = join(gate, id, ticket)
  advance(gate)
  local call = gate.state.calls[id]
  if not (call and call[2] > 0) then return refuse(gate, cost, place) end
  endCall(gate, id)
  if not isNew and engineOf(id) then callWithoutGrant(gate, id) end
  return admit(gate, id, cost)
end

-- Lets the next acquire of this id replace the slot that an earlier delivery of its job holds.
function steps.takeOver(gate, id)
  if gate.scores then gate.mayTakeOver[id] = true end
end

local function rest(gate, length)
  if gate.state then gate.state.restsUntil = length > 0 and now + length or nil end
end

function steps.release(gate, id, stamp, restLength)
  if gate.meter ~= slots then
    usedOf(gate)
    gate.meter.refund(gate, tonumber(stamp), costOf(id))
  elseif not gate.scores then
    slots.drop(gate, id)
  elseif isLive(stamp) and hasSameFence(gate.scores[id], stamp) then
    slots.drop(gate, id)
    gate.scores[id] = false
  end
  gate.changed = true
  rest(gate, restLength)
end

function steps.renew(gate, id, stamp, terms)
  local score = gate.scores[id]
  if not isLive(stamp) then return false end
  if not gate.purged then slots.purge(gate) end
  gate.changed, gate.purged = true, true
  if isLive(score) then
    return hasSameFence(score, stamp) and slots.hold(gate, id, terms.lease, fenceOf(stamp))
  end
  -- A lease that should still be there was either freed on purpose or lost with Redis's data.
  local wasFreed = gate.state and (gate.state.freedUntil or 0) > now
  if wasFreed or usedOf(gate) >= terms.limit then return false end
  gate.used = gate.used + 1
  return slots.hold(gate, id, terms.lease, fenceOf(stamp))
end

function steps.leave(gate, id, restLength)
  if not gate.state then return end
  if answerCall(gate, id) then rest(gate, restLength) else withdraw(gate, id) end
end

function steps.parked(gate, id, ticket)
  if not gate.state then return false end
  return redis.call('ZADD', gate.lineKey, 'XX', 'CH', whole(ticket * 2 + 1), id) == 1
end

function steps.missed(gate, id)
  local call = gate.state and gate.state.calls[id]
  if call and call[2] > 0 then callWithoutGrant(gate, id) end
end

function steps.forget(gate, id)
  local call = gate.state and gate.state.calls[id]
  if call and call[2] == 0 then endCall(gate, id) end
end

-- Only a job can work out its rule anew, so now and then one is woken to do that. It keeps its place,
-- and is chosen by chance, since any one of them may have been deleted.
function steps.sweep(gate)
  local state = openState(gate)
  gate.swept = true
  if gate.rule == NO_RULE then state.jobSpell = state.jobSpell or newSpell() end
  if gate.meter == slots then slots.purge(gate) end
  advance(gate)
  local isStale = now - (state.ruleAt or 0) >= (gate.rule.probe or math.huge)
  if not isStale or gate.calls > 0 or blockedFor(state) ~= 0 then return end
  local rank = now % math.max(gate.waiting, 1)
  local chosen = redis.call('ZRANGE', gate.lineKey, rank, rank)[1]
  if chosen and engineOf(chosen) then callWithoutGrant(gate, chosen) end
  state.ruleAt = now
end

local function noteFreed(gate, score)
  local state = openState(gate)
  state.freedUntil = math.max(state.freedUntil or 0, math.floor(score / 1000))
end

function steps.free(gate, id)
  local score = gate.scores[id]
  if not isLive(score) then return false end
  noteFreed(gate, score)
  slots.drop(gate, id)
  gate.changed, gate.scores[id] = true, false
  return true
end

function steps.reset(gate)
  if gate.changed and (gate.used or gate.meter == slots) then gate.meter.write(gate) end
  local latest = gate.meter == slots and redis.call('ZRANGE', gate.key, -1, -1, 'WITHSCORES')[2]
  if latest then noteFreed(gate, latest) end
  redis.call('UNLINK', gate.key)
  gate.stored, gate.used, gate.changed, gate.scores = false, nil, false, gate.scores and {}
  steps.unblock(gate)
end

function steps.block(gate, _, length)
  local state = openState(gate)
  local isOpenEnded = length == NEVER or state.blockedUntil == NEVER
  state.blockedUntil = isOpenEnded and NEVER or math.max(state.blockedUntil or 0, now + length)
end

function steps.unblock(gate)
  if gate.state then gate.state.blockedUntil = nil end
end

function steps.count(gate)
  return { used = usedOf(gate), waiting = gate.state and gate.waiting + gate.grants or 0 }
end

local function storedRule(gate)
  local rule = gate.state and gate.state.rule or NO_RULE
  local settings = request.settings
  if settings then
    rule.limit = rule.limitSetting and settings.limit[rule.limitSetting] or rule.limit
    rule.period = rule.periodSetting and settings.period[rule.periodSetting] or rule.period
  end
  return rule
end

-- A caller's ids are never used twice, so its acquires and releases need no fence.
local function lookAtHolders(gate, entry)
  local isFenced = false
  local ids = {}
  for at = 2, #entry, STEP_WORDS do
    local name, id = entry[at], entry[at + 1]
    isFenced = isFenced or name == 'renew' or name == 'free' or string.byte(id) == JOB_INITIAL
    ids[#ids + 1] = id
  end
  if not isFenced then return end
  slots.look(gate, ids)
  gate.mayTakeOver = {}
end

local function visit(gate, entry, storedState, results, links)
  if gate.meter.keepsString then
    gate.stored = redis.call('GET', gate.key)
    storedState = stateIn(gate.stored)
  end
  if storedState then openState(gate, storedState) end
  gate.rule = storedRule(gate)
  if gate.meter == slots then lookAtHolders(gate, entry) end
  local position = #results
  for at = 2, #entry, STEP_WORDS do
    local name, id, rule, first, second = entry[at], entry[at + 1], request.rules[entry[at + 2]], entry[at + 3], entry[at + 4]
    position = position + 1
    if name == 'link' then
      results[position], links[position] = false, { gate = gate, id = id, rule = rule, mode = first, ticket = second }
    else
      if rule then useRule(gate, rule) end
      results[position] = steps[name](gate, id, first, second) or false
    end
  end
end

local function takeChain(chain, links, results)
  for index = 2, #chain do
    local link = links[chain[index]]
    useRule(link.gate, link.rule)
    local result = steps.acquire(link.gate, link.id, link.mode, link.ticket)
    link.stamp, results[chain[index]] = type(result) == 'string' and result or result.stamp, result
    if not link.stamp then
      for earlier = 2, index - 1 do
        local taken = links[chain[earlier]]
        steps.release(taken.gate, taken.id, taken.stamp, chain[1])
        results[chain[earlier]] = false
      end
      return
    end
  end
end

local function close(gate)
  if gate.changed and (gate.used or gate.meter == slots) then gate.meter.write(gate) end
  if not gate.state then return end
  if gate.hasFreshRule then gate.state.ruleAt = now end
  local line = closeState(gate, request.engines)
  line.gate = gate.index - 1
  return line
end

return once(function()
  request = cjson.decode(ARGV[2])
  local results, lines, stateKeys, visited, links = {}, {}, {}, {}, {}
  for index = 1, #request.gates do stateKeys[index] = KEYS[index * 3] end
  local states = redis.call('MGET', unpack(stateKeys))
  for index, entry in ipairs(request.gates) do
    local gate = { index = index, meter = meters[entry[1]] }
    gate.key, gate.stateKey, gate.lineKey = unpack(KEYS, index * 3 - 1, index * 3 + 1)
    visited[index] = gate
    visit(gate, entry, states[index], results, links)
  end
  for _, chain in ipairs(request.chains) do takeChain(chain, links, results) end
  for _, gate in ipairs(visited) do lines[#lines + 1] = close(gate) end
  return cjson.encode({ results = results, lines = lines[1] and lines })
end)
