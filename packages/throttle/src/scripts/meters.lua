-- Shared: the ways to count a rate. Each works on a gate `{ key, rule, stored }`, where `stored` is
-- the string under `key` for the meters that keep one.
--   read(gate)                sets gate.used
--   spend(gate, cost)         gives the stamp that `refund` needs
--   write(gate)               stores what was spent or refunded
--   waitFor(gate, excess)     milliseconds until gate.used has fallen by `excess`
--   refund(gate, stamp, cost) gives back as much of a spend as still counts
local NEVER = -1
local EPSILON = 1e-9
local meters = {}

-- Three doubles. Writing and parsing numbers as text would be much of a decision's cost.
local TRIPLE = '>ddd'
-- A key is kept this much longer than needed, so that most writes can leave its expiry alone.
local EXPIRY_SLACK = 5000
local pack, unpackDoubles, format = struct.pack, struct.unpack, string.format

-- A meter that keeps a string keeps the gate's state after its doubles, so that a take reads one key.
local TRIPLE_LENGTH = 24

local function stateIn(stored)
  return stored and #stored > TRIPLE_LENGTH and string.sub(stored, TRIPLE_LENGTH + 1)
end

-- Starts the gate afresh, and gives the amount and the time that are stored.
local function loadDoubles(gate)
  local used, since, expiresAt = 0, 0, 0
  if gate.stored then used, since, expiresAt = unpackDoubles(TRIPLE, gate.stored) end
  gate.used, gate.since, gate.expiresAt = 0, now, expiresAt
  return used, since
end

local function storeUntil(gate, neededUntil)
  local state = stateIn(gate.stored)
  local isKept = neededUntil <= gate.expiresAt
  if not isKept then gate.expiresAt = neededUntil + EXPIRY_SLACK end
  local doubles = pack(TRIPLE, gate.used, gate.since, gate.expiresAt)
  gate.stored = state and doubles .. state or doubles
  if isKept then return redis.call('SETRANGE', gate.key, '0', doubles) end
  local ttl = state and redis.call('PTTL', gate.key) or 0
  if ttl == -1 then return redis.call('SET', gate.key, gate.stored) end
  redis.call('SET', gate.key, gate.stored, 'PX', format('%d', math.max(ttl, gate.expiresAt - now)))
end

-- Stored: what is used, when the window opened, and when the key expires.
meters['fixed-window'] = {
  keepsString = true,
  read = function(gate)
    local used, since = loadDoubles(gate)
    if since > 0 and since + gate.rule.period > now then gate.used, gate.since = used, since end
  end,
  spend = function(gate, cost)
    gate.used = gate.used + cost
    return gate.since
  end,
  write = function(gate) storeUntil(gate, gate.since + gate.rule.period) end,
  waitFor = function(gate) return gate.since + gate.rule.period - now end,
  refund = function(gate, stamp, cost)
    if stamp == gate.since then gate.used = math.max(0, gate.used - cost) end
  end,
}

local MAX_REFILL = 3e12

local function refillTime(rule, tokens)
  if rule.limit == 0 then return rule.period end
  local ms = tokens * rule.period / rule.limit
  return ms < MAX_REFILL and ms or MAX_REFILL
end

-- Stored: the tokens missing from the bucket, when that was, and when the key expires.
meters['token-bucket'] = {
  keepsString = true,
  read = function(gate)
    local used, since = loadDoubles(gate)
    if since > now then gate.since = since end
    used = used - (gate.since - since) * gate.rule.limit / gate.rule.period
    if used > 0 then gate.used = used end
  end,
  -- The stamp is when the bucket would be full again.
  spend = function(gate, cost)
    gate.used = gate.used + cost
    return now + refillTime(gate.rule, gate.used)
  end,
  write = function(gate) storeUntil(gate, gate.since + refillTime(gate.rule, gate.used)) end,
  waitFor = function(gate, excess) return math.ceil(refillTime(gate.rule, excess - EPSILON)) end,
  refund = function(gate, stamp, cost)
    local stillMissing = math.max(0, stamp - now) * gate.rule.limit / gate.rule.period
    gate.used = math.max(0, gate.used - math.min(cost, stillMissing))
  end,
}

-- Totals wrap here, so that they stay exact.
local WRAP = 1e15
local LOG_BATCH = 1000

local function parseEntry(member)
  local at, before, cost = unpackDoubles(TRIPLE, member)
  return { at = at, before = before, cost = cost, member = member }
end

local function storeEntry(gate, entry)
  if entry.member then redis.call('ZREM', gate.key, entry.member) end
  entry.member = pack(TRIPLE, entry.at, entry.before, entry.cost)
  redis.call('ZADD', gate.key, format('%d', entry.at), entry.member)
end

local function entryAt(gate, rank)
  local member = redis.call('ZRANGE', gate.key, rank, rank)[1]
  return member and parseEntry(member)
end

local log = {}
meters['sliding-window'] = log

-- Stored: a sorted set with one entry for each millisecond that saw a spend, scored by that time:
-- the time, the running total before it, and its cost. So a window's sum takes two look-ups, whatever its size.
function log.read(gate)
  gate.used, gate.last = 0, entryAt(gate, '-1')
  gate.first, gate.expired = gate.last, 0
  if not gate.last then return end
  gate.first = entryAt(gate, '0')
  if gate.first.at <= now - gate.rule.period then
    gate.expired = redis.call('ZCOUNT', gate.key, '-inf', format('%d', now - gate.rule.period))
    gate.first = entryAt(gate, gate.expired)
  end
  if gate.first then gate.used = (gate.last.before + gate.last.cost - gate.first.before) % WRAP end
end

function log.spend(gate, cost)
  local last = gate.last
  -- If the clock has stepped back, the spend joins the latest entry, which keeps the log in order.
  if not last or last.at < now then
    last = { at = now, before = last and (last.before + last.cost) % WRAP or 0, cost = 0 }
    gate.last, gate.first = last, gate.first or last
  end
  last.cost, last.changed, gate.used = last.cost + cost, true, gate.used + cost
  return last.at
end

function log.write(gate)
  if not (gate.last and gate.last.changed) then return end
  gate.last.changed = false
  storeEntry(gate, gate.last)
  redis.call('PEXPIRE', gate.key, format('%d', gate.last.at + gate.rule.period - now))
  local trimmed = math.min(gate.expired, LOG_BATCH)
  if trimmed > 0 then redis.call('ZREMRANGEBYRANK', gate.key, 0, trimmed - 1) end
  gate.expired = gate.expired - trimmed
end

function log.waitFor(gate, excess)
  log.write(gate)
  local found = gate.first
  if found.cost < excess then
    local low, high = gate.expired + 1, redis.call('ZCARD', gate.key) - 1
    found = gate.last
    while low < high do
      local middle = math.floor((low + high) / 2)
      local entry = entryAt(gate, middle)
      if (entry.before + entry.cost - gate.first.before) % WRAP >= excess then
        high, found = middle, entry
      else
        low = middle + 1
      end
    end
  end
  return found.at + gate.rule.period - now
end

-- Every later total must be rewritten. A refund that comes too late for that is dropped, which errs
-- on the side of the limit.
local MAX_REWRITES = 200

function log.refund(gate, stamp, cost)
  log.write(gate)
  local members = redis.call('ZRANGEBYSCORE', gate.key, stamp, '+inf', 'LIMIT', 0, MAX_REWRITES + 1)
  if #members == 0 or #members > MAX_REWRITES then return end
  local own, ttl = parseEntry(members[1]), redis.call('PTTL', gate.key)
  if own.at ~= stamp or own.cost < cost then return end
  own.cost = own.cost - cost
  storeEntry(gate, own)
  for index = 2, #members do
    local entry = parseEntry(members[index])
    entry.before = (entry.before - cost) % WRAP
    storeEntry(gate, entry)
  end
  redis.call('PEXPIRE', gate.key, math.max(ttl, 1))
  log.read(gate)
end

local function capacityOf(rule)
  return rule.limit > 0 and rule.burst or rule.limit
end

-- Milliseconds until `amount` more fits. Beyond what one period holds, it is an estimate.
local function timeUntilRoom(gate, amount)
  local rule = gate.rule
  if rule.limit == 0 then return NEVER end
  local excess = gate.used + amount - capacityOf(rule)
  if excess <= EPSILON then return 0 end
  local wait = gate.used > 0 and gate.meter.waitFor(gate, math.min(excess, gate.used)) or 0
  return wait + math.ceil(refillTime(rule, math.max(0, excess - gate.used)))
end

-- Milliseconds for which the gate's state says that it is blocked.
local function blockedFor(state)
  if not (state and state.blockedUntil) then return 0 end
  return state.blockedUntil == NEVER and NEVER or math.max(0, state.blockedUntil - now)
end
