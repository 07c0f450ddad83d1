-- Records what a chain did with the items that it holds, and says what it does next.
-- ARGV: id, the chain's number, its ticket, the delivery's token, the step's number, the
-- parallelism, how many items it wants (0 to hand over to a successor, -1 just to let go), how many
-- of the held are done; then, if the next one failed, the wait before its retry (-1 to set it
-- aside) and its failure as JSON.
-- Reply: {'items', items joined by newlines}, {'complete', total, done, failed}, or
-- {'end', jobs to enqueue}.
local number, ticket, token, step = tonumber(ARGV[2]), ARGV[3], ARGV[4], tonumber(ARGV[5])
local want, done = tonumber(ARGV[7]), tonumber(ARGV[8])
-- A waiting chain looks up this often, for items that joined.
local LONGEST_WAIT = 5000

local function reply(...)
  keep(true)
  return { ... }
end

local chain = run.epoch and readChain(number)
local isLate = chain and chain.token == token and step < chain.step
if not chain or chain.ticket ~= ticket or (step > 0 and chain.token ~= token) or isLate then
  -- This job may have died between recording its successor and enqueuing it.
  local jobs = unopenedJobs()
  if #jobs > 0 then keep(false) end
  return { 'end', jobs }
end

local held = takeHeld(number)
if chain.token ~= token and #held > 0 then
  -- The last delivery died. Its items now run one at a time, so that a fatal one is found, and a
  -- new job takes over, so that the engine does not give up on the chain.
  for _, entry in ipairs(held) do retryLater(entry, 0, 0, 1) end
  want = 0
elseif chain.token ~= token or chain.step == step then
  giveBack(held, 1)
else
  add('done', done)
  if ARGV[9] then
    done = done + 1
    if tonumber(ARGV[9]) >= 0 then
      retryLater(held[done], now + ARGV[9], 1, 0)
    else
      local json = string.match(held[done], '^#%d+ %d+ %d+ (.*)$') or held[done]
      redis.call('RPUSH', FAILED, now .. '\t' .. ARGV[10] .. '\t' .. json)
      add('failed', 1)
    end
  end
  giveBack(held, done + 1)
  notePace(RUN, run.done + run.failed)
end
if run.parallelism ~= ARGV[6] then set('parallelism', ARGV[6]) end
writeChain(number, { ticket = ticket, at = now, token = token, step = step })
if want < 0 then return reply('end', {}) end

local function retire()
  redis.call('HDEL', CHAINS, number)
  return reply('end', addMissingChains({}))
end

local function handOver(delay)
  local jobs = {}
  issueTicket(number, delay, jobs)
  return reply('end', addMissingChains(jobs))
end

if remaining() == 0 then
  if run.finisher and run.finisher ~= ticket then return retire() end
  set('finisher', ticket)
  return reply('complete', run.total + 0, run.done + 0, run.failed + 0)
end
if run.paused or number > parallelism() then return retire() end

local retry = redis.call('ZRANGE', RETRIES, 0, 0, 'WITHSCORES')
local isRetryDue = retry[1] and tonumber(retry[2]) <= now
local waiting = redis.call('LLEN', ITEMS)
if waiting == 0 and not isRetryDue then
  if not retry[1] or redis.call('HLEN', CHAINS) > remaining() then return retire() end
  return handOver(math.min(retry[2] - now, LONGEST_WAIT))
end
if want == 0 then return handOver(0) end

local items = retry[1]
if isRetryDue then
  redis.call('ZREM', RETRIES, items)
else
  -- Near the end, it leaves the other chains their share.
  local share = math.ceil(waiting / parallelism())
  items = table.concat(redis.call('LPOP', ITEMS, math.min(want, share)), '\n')
end
redis.call('HSET', HELD, number, items)
return reply('items', items)
