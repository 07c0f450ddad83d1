-- Shared by scripts that spend a budget: the clock, and a receipt that makes a resent call harmless.
-- KEYS[1]: the receipt of one lane of one process. ARGV[1]: the call's number, which only grows.
local RECEIPT_TTL = 60000
local now

local function readClock()
  local clock = redis.call('TIME')
  return clock[1] * 1000 + math.floor(clock[2] / 1000)
end

-- Runs `work`, which gives text, unless this call or a later one of its lane has run already.
local function once(work)
  local receipt = redis.call('GET', KEYS[1])
  if receipt then
    local space = string.find(receipt, ' ', 1, true)
    if tonumber(string.sub(receipt, 1, space - 1)) >= tonumber(ARGV[1]) then
      return string.sub(receipt, space + 1)
    end
  end
  now = readClock()
  local reply = work()
  redis.call('SET', KEYS[1], ARGV[1] .. ' ' .. reply, 'PX', RECEIPT_TTL)
  return reply
end
