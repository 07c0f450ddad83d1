-- Shared by the scripts that move jobs. `apply_moves` runs a list of steps.
-- KEYS 1 to 3: the set of queues, the parked jobs, their fallback times
-- ARGV 1 to 4: the channel for filled queues or '', the channel for due times, the dead set's size
--   and age
-- A step is five arguments: a verb, the position of its key in KEYS, two operands and a job's text.
-- A take gives the job's text, or false if the job is not there; the puts that follow it are then
-- skipped, which makes a repeat harmless. A put with no text stores the text that was taken.
local SHARED_KEYS, SHARED_ARGS = 3, 4
local clock
local function now_ms()
  if not clock then
    local time = redis.call('TIME')
    clock = time[1] * 1000 + time[2] / 1000
  end
  return clock
end

local function seconds(ms)
  return string.format('%.6f', ms / 1000)
end

local function whole(number)
  return string.format('%.0f', math.floor(number))
end

local function ascii(text)
  return (string.gsub(text, '[\128-\255]', ''))
end

local filled, soonest, buried_in
local takes, puts = {}, {}

local function note_filled(queue)
  filled = filled or {}
  if filled[queue] then return end
  filled[queue] = true
  redis.call('SADD', KEYS[1], queue)
  -- An ACL may forbid the channel. The poll then finds the job.
  if ARGV[1] ~= '' then redis.pcall('PUBLISH', ARGV[1], queue) end
end

local function note_due(ms)
  soonest = math.min(soonest or ms, ms)
end

function takes.new(_, _, _, text)
  return text
end

-- A new job, unless either of two keys is held. `other` is a position in KEYS.
function takes.unclaimed(key, other, _, text)
  return redis.call('EXISTS', key, KEYS[tonumber(other)]) == 0 and text
end

function takes.running(key, field)
  local text = redis.call('HGET', key, field)
  if text then redis.call('HDEL', key, field) end
  return text
end

function takes.listed(key, _, _, text)
  return redis.call('LREM', key, -1, text) == 1 and text
end

function takes.scored(key, score, _, text)
  if tonumber(redis.call('ZSCORE', key, text)) == tonumber(score) then
    redis.call('ZREM', key, text)
    return text
  end
  -- Bytes that are not UTF-8 reach the caller as U+FFFD, so it cannot name such a member exactly.
  if not string.find(text, '\239\191\189', 1, true) then return false end
  for _, member in ipairs(redis.call('ZRANGEBYSCORE', key, score, score, 'LIMIT', 0, 100)) do
    if ascii(member) == ascii(text) then
      redis.call('ZREM', key, member)
      return member
    end
  end
  return false
end

-- With `ending`, the text gets that in place of its closing brace.
function takes.parked(_, field, ending)
  local text = redis.call('HGET', KEYS[2], field)
  if redis.call('ZREM', KEYS[3], field) == 0 and not text then return false end
  redis.call('HDEL', KEYS[2], field)
  return text and ending ~= '' and string.sub(text, 1, -2) .. ending or text
end

function puts.back(key, queue, _, text)
  redis.call('LPUSH', key, text)
  note_filled(queue)
end

-- Many jobs, one a line.
function puts.lines(key, queue, _, text)
  local lines, count, from, find, sub = {}, 0, 1, string.find, string.sub
  repeat
    local break_at = find(text, '\n', from, true)
    count = count + 1
    lines[count] = sub(text, from, (break_at or 0) - 1)
    from = break_at and break_at + 1
  until not from
  redis.call('LPUSH', key, unpack(lines))
  note_filled(queue)
end

function puts.front(key, queue, _, text)
  redis.call('RPUSH', key, text)
  note_filled(queue)
end

-- A member starts with 13 digits that keep equal priorities in order.
function puts.prioritised(key, queue, priority, text)
  local last = redis.call('ZREVRANGEBYSCORE', key, priority, priority, 'LIMIT', 0, 1)[1]
  local place = last and tonumber(string.sub(last, 1, 13)) + 1 or 1e12
  redis.call('ZADD', key, priority, whole(place) .. text)
  note_filled(queue)
end

function puts.at(key, ms, _, text)
  redis.call('ZADD', key, seconds(ms), text)
  note_due(ms - now_ms())
end

function puts.after(key, ms, _, text)
  puts.at(key, now_ms() + ms, nil, text)
end

function puts.park(_, field, ms, text)
  -- Another client gave two jobs one id. No wake can find the second, so it comes back soon.
  while redis.call('HSETNX', KEYS[2], field, text) == 0 do
    field, ms = field .. ' ', math.min(ms, 1000)
  end
  redis.call('ZADD', KEYS[3], seconds(now_ms() + ms), field)
  note_due(tonumber(ms))
end

function puts.dead(key, _, _, text)
  redis.call('ZADD', key, seconds(now_ms()), text)
  -- A microsecond apart, the deaths of one call keep their order.
  clock = clock + 0.001
  buried_in = key
end

function puts.keep(key, field, _, text)
  redis.call('HSET', key, field, text)
end

function puts.hold_unique(key, id, ms)
  redis.call('SET', key, id, 'PX', ms)
end

-- An id's key holds the end of its window. With no `ms`, it stays until the job has finished.
function puts.hold_id(key, window, ms)
  redis.call('SET', key, whole(now_ms() + window))
  if ms ~= '' then redis.call('PEXPIRE', key, ms) end
end

function puts.free_unique(key, id)
  if redis.call('GET', key) == id then redis.call('DEL', key) end
end

function puts.free_id(key)
  local window_end = redis.call('GET', key)
  if window_end then redis.call('PEXPIREAT', key, window_end) end
end

local function finish_moves()
  -- Later times are found by the poll.
  if soonest and soonest < 60000 then redis.pcall('PUBLISH', ARGV[2], whole(soonest + 1)) end
  if not buried_in then return end
  local too_old = redis.call('ZCOUNT', buried_in, '-inf', seconds(now_ms() - ARGV[4]))
  local excess = math.max(too_old, redis.call('ZCARD', buried_in) - ARGV[3])
  if excess > 0 then redis.call('ZREMRANGEBYRANK', buried_in, 0, math.min(excess, 2000) - 1) end
end

-- Gives a '1' or a '0' for each take.
local function apply_moves(first, last)
  local results, taken = {}, false
  for at = first, last, 5 do
    local take, key, text = takes[ARGV[at]], KEYS[tonumber(ARGV[at + 1])], ARGV[at + 4]
    if take then
      taken = take(key, ARGV[at + 2], ARGV[at + 3], text)
      results[#results + 1] = taken and '1' or '0'
    elseif taken then
      puts[ARGV[at]](key, ARGV[at + 2], ARGV[at + 3], text == '' and taken or text)
    end
  end
  finish_moves()
  return table.concat(results)
end
