-- Chains. Each is a record of its `ticket`, the id of the one job that may work for it; when that
-- job is due or was last heard from, `at`; the `token` of its delivery and its last `step`; or why
-- it `stopped`.
local function readChain(number)
  local text = redis.call('HGET', CHAINS, number)
  return text and cjson.decode(text)
end

local function writeChain(number, chain)
  redis.call('HSET', CHAINS, number, cjson.encode(chain))
end

local function eachChain(visit)
  local all = redis.call('HGETALL', CHAINS)
  for i = 1, #all, 2 do visit(tonumber(all[i]), cjson.decode(all[i + 1])) end
end

-- Records a chain's next job, and adds {number, ticket, delay} to the jobs to enqueue.
local function issueTicket(number, delay, jobs)
  local ticket = run.epoch .. '-' .. add('serial', 1)
  writeChain(number, { ticket = ticket, at = now + delay })
  jobs[#jobs + 1] = { number, ticket, delay }
end

local function addMissingChains(jobs)
  if not isUnfinished() then return jobs end
  local count = redis.call('HLEN', CHAINS)
  local wanted = run.paused and 0 or math.min(parallelism(), remaining())
  if remaining() == 0 then
    -- One chain has to see the end.
    wanted = 1
  elseif count < wanted then
    wanted = math.min(wanted, count + redis.call('LLEN', ITEMS) + redis.call('ZCARD', RETRIES))
  end
  local number = 0
  while count < wanted do
    number = number + 1
    if redis.call('HEXISTS', CHAINS, number) == 0 then
      issueTicket(number, 0, jobs)
      count = count + 1
    end
  end
  return jobs
end

-- Every job that was recorded and has not run yet. The engine refuses those that it has.
local function unopenedJobs()
  local jobs = {}
  eachChain(function(number, chain)
    if chain.token or chain.stopped then return end
    jobs[#jobs + 1] = { number, chain.ticket, math.max(chain.at - now, 0) }
  end)
  return addMissingChains(jobs)
end

local function forgetStoppedChains()
  eachChain(function(number, chain)
    if chain.stopped then redis.call('HDEL', CHAINS, number) end
  end)
end

local function takeHeld(number)
  local held = {}
  for entry in string.gmatch(redis.call('HGET', HELD, number) or '', '[^\n]+') do
    held[#held + 1] = entry
  end
  if #held > 0 then redis.call('HDEL', HELD, number) end
  return held
end

local function retryLater(entry, dueAt, moreFailures, moreCrashes)
  local failures, crashes, json = string.match(entry, '^#%d+ (%d+) (%d+) (.*)$')
  local counts = ((failures or 0) + moreFailures) .. ' ' .. ((crashes or 0) + moreCrashes)
  redis.call('ZADD', RETRIES, dueAt, '#' .. add('serial', 1) .. ' ' .. counts .. ' ' .. (json or entry))
end

-- Puts held items back, from the `first` on, ahead of the others.
local function giveBack(held, first)
  for i = #held, first, -1 do
    if string.sub(held[i], 1, 1) == '#' then
      retryLater(held[i], 0, 0, 0)
    else
      redis.call('LPUSH', ITEMS, held[i])
    end
  end
end
