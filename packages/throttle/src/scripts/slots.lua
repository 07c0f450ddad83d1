-- Shared: the meter of concurrency, a sorted set of holders. A holder's score is its lease's end in
-- milliseconds followed by a fence of three digits. The fence tells apart two deliveries of one job,
-- so that the older cannot renew or release the newer's slot. A holder's stamp is its score as text.
-- Writes are gathered, so that a turn's worth of holders costs a few commands.
local PURGE_BATCH = 1000
local slots = {}
meters.slots = slots

local liveFrom

local function lowestLiveScore()
  liveFrom = liveFrom or (now + 1) .. '000'
  return liveFrom
end

-- Arithmetic parses a text once, where `tonumber` parses it twice.
local function isLive(score)
  return score and score + 0 >= (now + 1) * 1000
end

local function fenceOf(score)
  return score % 1000
end

local function hasSameFence(score, stamp)
  return score == stamp or (score and fenceOf(score) == fenceOf(stamp))
end

local stamps = {}

local function stampOf(lease, fence)
  local index = lease * 1000 + fence
  stamps[index] = stamps[index] or (now + lease) .. string.sub(tostring(1000 + fence), 2)
  return stamps[index]
end

function slots.write(gate)
  if gate.removed then redis.call('ZREM', gate.key, unpack(gate.removed)) end
  if gate.added then
    redis.call('ZADD', gate.key, unpack(gate.added))
    -- Holders of one key may differ in their leases, and the longest must survive.
    if gate.wasEmpty or redis.call('PTTL', gate.key) < gate.longestLease then
      redis.call('PEXPIRE', gate.key, gate.longestLease)
    end
    gate.wasEmpty = false
  end
  gate.removed, gate.added = nil, nil
end

function slots.read(gate)
  slots.write(gate)
  gate.used = redis.call('ZCOUNT', gate.key, lowestLiveScore(), '+inf')
  gate.wasEmpty = gate.used == 0
end

-- Reads the scores of all the holders that this call names.
function slots.look(gate, ids)
  local scores = redis.call('ZMSCORE', gate.key, unpack(ids))
  gate.scores = {}
  for index, id in ipairs(ids) do gate.scores[id] = scores[index] end
end

function slots.hold(gate, id, lease, fence)
  local stamp = stampOf(lease, fence)
  if gate.added then
    gate.added[#gate.added + 1] = stamp
    gate.added[#gate.added + 1] = id
    if lease > gate.longestLease then gate.longestLease = lease end
  else
    gate.added, gate.longestLease = { stamp, id }, lease
  end
  if gate.scores then gate.scores[id] = stamp end
  return stamp
end

function slots.spend(gate, _, id)
  local earlier = gate.scores and gate.scores[id]
  gate.used = gate.used + 1
  return slots.hold(gate, id, gate.rule.lease, earlier and (fenceOf(earlier) + 1) % 1000 or now % 1000)
end

function slots.drop(gate, id)
  if gate.added then slots.write(gate) end
  gate.removed = gate.removed or {}
  gate.removed[#gate.removed + 1] = id
  gate.used = nil
end

-- The soonest that a slot frees without a release.
function slots.waitFor(gate)
  slots.write(gate)
  local first = redis.call('ZRANGEBYSCORE', gate.key, lowestLiveScore(), '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
  return first[2] and math.floor(first[2] / 1000) - now or 0
end

-- Lapsed holders never count, so this only saves memory.
function slots.purge(gate)
  slots.write(gate)
  local lapsed = redis.call('ZCOUNT', gate.key, '-inf', '(' .. lowestLiveScore())
  if lapsed > 0 then redis.call('ZREMRANGEBYRANK', gate.key, 0, math.min(lapsed, PURGE_BATCH) - 1) end
end
