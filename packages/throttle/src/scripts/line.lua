-- Shared: the waiting line of a gate.
--
-- The line is a sorted set of waiters. A score is twice the waiter's ticket (its arrival, in
-- microseconds), plus one once its job is known to be parked. The gate's state, which exists only
-- while the gate is contended or blocked, holds the last rule and the `calls`: waiters that have left
-- the line and are being woken. A call is `{ next wake-up, end of its grant, known to be
-- parked, its number in order }`.
-- While its grant lasts, room is kept for it. After that a job's call stays, with no room, until a
-- worker reports that it has made one more attempt to wake it. So no crash can lose a wake-up.
local MAX_GRANTS = 100
local MAX_CALLS = 200
local JOB_GRANT = 10000
local CALLER_GRANT = 2000
local WAKE_AGAIN = 1000
local CALLER_SILENCE = 4000
local LONGEST_SWEEP = 10000
local LINE_TTL = 2 * 86400000
-- How many more waiters this call may take off its lines.
local budget = 500

-- An id is `job/<engine>/<queue>/<id>` or `call/<process>/<number>`, then `*<cost>` unless that is 1.
local function costOf(id) return tonumber(string.match(id, '%*(%d+)$')) or 1 end
local function engineOf(id) return string.match(id, '^job/([^/]*)') end
local function processOf(id) return string.match(id, '^call/([^/]*)') end
local function whole(number) return format('%d', number) end

-- Names one unbroken stretch of time in which a line has jobs.
local function newSpell() return whole(now) .. '.' .. ARGV[1] end

local function usedOf(gate)
  if not gate.used then gate.meter.read(gate) end
  return gate.used
end

local function fits(gate, amount)
  return usedOf(gate) + amount <= capacityOf(gate.rule) + EPSILON and blockedFor(gate.state) == 0
end

local function isResting(gate)
  return (gate.state.restsUntil or 0) > now
end

local function openState(gate, stored)
  if gate.state then return gate.state end
  local state = stored and stored ~= '' and cjson.decode(stored) or { calls = {}, callers = {}, waitingCost = 0 }
  gate.state, gate.granted, gate.grants, gate.calls = state, 0, 0, 0
  gate.waiting = redis.call('ZCARD', gate.lineKey)
  for id, call in pairs(state.calls) do
    if call[2] > now then
      gate.granted, gate.grants, gate.calls = gate.granted + costOf(id), gate.grants + 1, gate.calls + 1
    elseif processOf(id) then
      state.calls[id] = nil
    else
      if call[2] > 0 then call[1], call[2] = 0, 0 end
      gate.calls = gate.calls + 1
    end
  end
  return state
end

-- Gives whether the waiter had a grant.
local function endCall(gate, id)
  local call = gate.state.calls[id]
  if not call then return false end
  gate.state.calls[id], gate.calls = nil, gate.calls - 1
  if call[2] == 0 then return false end
  gate.granted, gate.grants = gate.granted - costOf(id), gate.grants - 1
  return true
end

local function startCall(gate, id, grantUntil, isParked)
  local state = gate.state
  endCall(gate, id)
  state.lastCall = (state.lastCall or 0) + 1
  state.calls[id], gate.calls = { 0, grantUntil, isParked, state.lastCall }, gate.calls + 1
  if grantUntil > 0 then gate.granted, gate.grants = gate.granted + costOf(id), gate.grants + 1 end
end

local function callWithoutGrant(gate, id) startCall(gate, id, 0, 0) end

local function countOut(gate, id)
  gate.waiting, gate.state.waitingCost = gate.waiting - 1, gate.state.waitingCost - costOf(id)
end

-- Whoever asks may be a stale delivery of a job that is parked, so the job is woken to see for itself.
local function withdraw(gate, id)
  if gate.waiting == 0 or redis.call('ZREM', gate.lineKey, id) == 0 then return end
  countOut(gate, id)
  if engineOf(id) then callWithoutGrant(gate, id) end
end

-- The waiter has come, to claim its grant or to leave. Gives whether it had one. It may be a stale
-- delivery, so a job's last wake-up stays due, as does one that no worker has been told to make.
local function answerCall(gate, id)
  local call = gate.state.calls[id]
  if not (call and engineOf(id)) or (call[2] > 0 and call[1] > 0) then return endCall(gate, id) end
  if call[2] == 0 then return false end
  callWithoutGrant(gate, id)
  return true
end

local function hearFrom(state, id)
  local process = processOf(id)
  if process then state.callers[process] = now + CALLER_SILENCE end
end

-- Gives the ticket, and whether the waiter is new to the line.
local function join(gate, id, ticket)
  local state = openState(gate)
  if not ticket then
    ticket = whole(math.max(now * 1000, (tonumber(state.lastTicket) or 0) + 1))
    state.lastTicket = ticket
  end
  local isNew = redis.call('ZADD', gate.lineKey, whole(ticket * 2), id) == 1
  if isNew then gate.waiting, state.waitingCost = gate.waiting + 1, state.waitingCost + costOf(id) end
  hearFrom(state, id)
  if not state.jobSpell and engineOf(id) then state.jobSpell = newSpell() end
  gate.joined = true
  return ticket, isNew
end

-- Gives whether the waiter leaves the line.
local function serve(gate, id, score)
  local cost, process, capacity = costOf(id), processOf(id), capacityOf(gate.rule)
  if process and (gate.state.callers[process] or 0) <= now then return true end
  if cost > capacity then
    -- The limit was lowered below this cost. The waiter must learn that, and not block the rest.
    if not process then callWithoutGrant(gate, id) end
    return true
  end
  if not fits(gate, gate.granted + cost) then
    gate.nextCost = cost
    return false
  end
  local length = math.min(process and CALLER_GRANT or JOB_GRANT, gate.rule.lease or JOB_GRANT)
  startCall(gate, id, now + length, tonumber(score) % 2)
  return true
end

-- Grants the free room to the front of the line.
local function advance(gate)
  gate.nextCost, gate.hasMore = 1, false
  while gate.waiting > 0 and not isResting(gate) and fits(gate, gate.granted + 1) do
    local room = math.floor(capacityOf(gate.rule) - gate.used - gate.granted + EPSILON)
    local count = math.min(room, MAX_GRANTS - gate.grants, MAX_CALLS - gate.calls, budget)
    gate.hasMore = budget == 0
    if count <= 0 then return end
    local front, served = redis.call('ZRANGE', gate.lineKey, 0, count - 1, 'WITHSCORES'), 0
    while served * 2 < #front and serve(gate, front[served * 2 + 1], front[served * 2 + 2]) do
      countOut(gate, front[served * 2 + 1])
      served = served + 1
    end
    if served > 0 then redis.call('ZREMRANGEBYRANK', gate.lineKey, 0, served - 1) end
    budget = budget - served
    if served < count then return end
  end
end

-- Milliseconds until time alone can let the front of the line move.
local function timeUntilAdvance(gate)
  if gate.waiting == 0 then return NEVER end
  if gate.hasMore then return 0 end
  if blockedFor(gate.state) ~= 0 then return blockedFor(gate.state) end
  if isResting(gate) then return gate.state.restsUntil - now end
  -- With room to spare the line waits for grants to be claimed, and every claim advances it.
  if fits(gate, gate.granted + gate.nextCost) then return NEVER end
  if gate.meter ~= slots then return timeUntilRoom(gate, gate.granted + gate.nextCost) end
  return gate.used > 0 and slots.waitFor(gate) or NEVER
end

-- Hands out the wake-ups that are due and that the caller can make. Gives the time until the next.
local function collectWakes(gate, engines, wakes)
  local soonest = LONGEST_SWEEP
  for id, call in pairs(gate.state.calls) do
    local engine = engineOf(id)
    if call[1] <= now and (not engine or engines[engine]) then
      local kind = call[2] == 0 and 'last' or (call[3] == 1 and 'parked' or 'unsure')
      wakes[#wakes + 1] = { id, kind }
      -- Only the first attempt tells: after it, the job is rightly no longer parked.
      call[1], call[3] = now + WAKE_AGAIN, 0
    end
    soonest = math.min(soonest, call[1] > now and call[1] - now or WAKE_AGAIN / 10)
    if call[2] > 0 then soonest = math.min(soonest, call[2] - now) end
  end
  local calls = gate.state.calls
  table.sort(wakes, function(a, b) return calls[a[1]][4] < calls[b[1]][4] end)
  return soonest
end

local function storeState(gate, ttl)
  local key, text = gate.stateKey, ttl > 0 and cjson.encode(gate.state) or ''
  if gate.meter.keepsString then
    local doubles = gate.stored and string.sub(gate.stored, 1, TRIPLE_LENGTH) or pack(TRIPLE, 0, 0, 0)
    local _, _, expiresAt = unpackDoubles(TRIPLE, doubles)
    key, text, ttl = gate.key, doubles .. text, math.max(ttl, math.ceil(expiresAt - now))
  end
  if ttl == math.huge then return redis.call('SET', key, text) end
  if ttl > 0 then return redis.call('SET', key, text, 'PX', ttl) end
  redis.call('DEL', key)
end

-- Advances the line, stores the state, and reports to the caller.
local function closeState(gate, engines)
  local state, wakes = gate.state, {}
  advance(gate)
  local dueIn = math.min(collectWakes(gate, engines, wakes), gate.rule.lease or LONGEST_SWEEP)
  local advanceIn = timeUntilAdvance(gate)
  if advanceIn ~= NEVER then dueIn = math.min(dueIn, advanceIn) end
  dueIn = math.min(dueIn, gate.rule.probe or dueIn)
  for process, silentAt in pairs(state.callers) do
    if silentAt <= now then state.callers[process] = nil end
  end
  local isBusy = gate.waiting + gate.calls > 0
  state.jobSpell = isBusy and state.jobSpell or nil
  local isSooner = state.jobSpell and now + dueIn < (state.sweepAt or math.huge)
  if isSooner or gate.swept then state.sweepAt = now + dueIn end
  state.rule, state.waitingCost = gate.rule, gate.waiting > 0 and math.max(state.waitingCost, gate.waiting) or 0
  -- `take` leaves this much to the line, for as long as somebody attends to it.
  state.reserved = state.waitingCost + gate.granted
  state.reservedUntil = now + (state.jobSpell and 2 * LONGEST_SWEEP or CALLER_SILENCE)
  if gate.joined then redis.call('PEXPIRE', gate.lineKey, LINE_TTL) end
  local ttl = math.max(isBusy and LINE_TTL or 0, blockedFor(state), (state.freedUntil or 0) - now)
  storeState(gate, blockedFor(state) == NEVER and math.huge or ttl)
  return {
    waiting = gate.waiting + gate.grants,
    dueInMs = dueIn,
    jobSpell = state.jobSpell,
    isSooner = isSooner or nil,
    wakes = wakes[1] and wakes,
  }
end
