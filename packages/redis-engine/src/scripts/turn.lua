-- Stores the outcomes of a worker's ended jobs and fills its free slots. Follows moves.lua or
-- no-moves.lua, and the positions below count from the end of what that shares.
-- KEYS 1 to 6: the worker's running jobs, the paused queues, then the counts of processed and of
--   failed runs, each in all and for today; from 7: three keys a queue (woken, waiting, prioritised)
-- ARGV 1 to 8: the lane, the turn's number, the runs processed, the runs failed, the free slots,
--   and how many queues, done jobs and step arguments follow. A queue has three arguments: its name,
--   the most to take, and its fields' suffix. A done job has one, its field.
-- Reply: 'lost' if the worker's jobs were given to others; else a list of jobs for each queue tried.
--   The nth job of a queue is held in the field n .. suffix.
local running, paused, processed, processed_today, failed, failed_today =
  unpack(KEYS, SHARED_KEYS + 1, SHARED_KEYS + 6)
local lane, number, processed_runs, failed_runs, wanted, queue_count, done_count, step_count =
  unpack(ARGV, SHARED_ARGS + 1, SHARED_ARGS + 8)
wanted, queue_count, done_count = tonumber(wanted), tonumber(queue_count), tonumber(done_count)
local queue_keys_at, queues_at = SHARED_KEYS + 7, SHARED_ARGS + 9
local DAILY_COUNT_SECONDS = 157680000
-- Lua writes a number as a float, which is slow enough to show in a small turn.
local DIGITS = { '1', '2', '3', '4', '5', '6', '7', '8', '9' }

local state = redis.call('HMGET', running, 'alive', lane)
if not state[1] then return 'lost' end

-- The lane's field holds its last turn's number and what that took, to answer a repeat alike.
local last_number, last_counts = string.match(state[2] or '0', '(%d+)(.*)')
if tonumber(last_number) >= tonumber(number) then
  local reply = {}
  for count in string.gmatch(last_counts, '%d+') do
    local jobs, suffix = {}, ARGV[queues_at + #reply * 3 + 2]
    for index = 1, suffix and tonumber(count) or 0 do
      jobs[index] = redis.call('HGET', running, index .. suffix)
    end
    reply[#reply + 1] = jobs
  end
  return reply
end

local function count_runs(total, today, runs)
  if runs == '0' then return end
  redis.call('INCRBY', total, runs)
  if redis.call('INCRBY', today, runs) == tonumber(runs) then
    redis.call('EXPIRE', today, DAILY_COUNT_SECONDS)
  end
end

local function pop(key_at, limit)
  local jobs = redis.call('RPOP', KEYS[key_at], DIGITS[limit] or limit) or {}
  if #jobs == limit then return jobs end
  local left = limit - #jobs
  -- A key of another type must not stop the other queues.
  local waiting = redis.pcall('RPOP', KEYS[key_at + 1], DIGITS[left] or left) or {}
  if #jobs == 0 and not waiting.err then
    jobs = waiting
  else
    for _, job in ipairs(waiting) do jobs[#jobs + 1] = job end
  end
  if #jobs == limit then return jobs end
  local members = redis.call('ZPOPMIN', KEYS[key_at + 2], limit - #jobs)
  for index = 1, #members, 2 do jobs[#jobs + 1] = string.sub(members[index], 14) end
  return jobs
end

local done_at = queues_at + queue_count * 3
if done_count > 0 then redis.call('HDEL', running, unpack(ARGV, done_at, done_at + done_count - 1)) end
if step_count ~= '0' then apply_moves(done_at + done_count, #ARGV) end

local reply, receipt, fields, size = {}, number, {}, 0
for queue = 0, queue_count - 1 do
  if wanted == 0 then break end
  local at, jobs = queues_at + queue * 3, {}
  if redis.call('SISMEMBER', paused, ARGV[at]) == 0 then
    jobs = pop(queue_keys_at + queue * 3, math.min(wanted, tonumber(ARGV[at + 1])))
  else
    -- A full Redis refuses a script whose first write adds anything, as the receipt below would.
    redis.call('HDEL', running, lane)
  end
  local suffix = ARGV[at + 2]
  for index = 1, #jobs do
    fields[size + 1], fields[size + 2] = (DIGITS[index] or index) .. suffix, jobs[index]
    size = size + 2
  end
  wanted = wanted - #jobs
  reply[queue + 1], receipt = jobs, receipt .. ' ' .. (DIGITS[#jobs] or #jobs)
end
redis.call('HSET', running, lane, receipt, unpack(fields))
count_runs(processed, processed_today, processed_runs)
count_runs(failed, failed_today, failed_runs)
return reply
