-- Shared by every script of this package. A job is known by its ticket, which is also its id.
-- KEYS: the waiting tickets, the running ones by the end of their lease, and their holders' tokens.
local WAITING, RUNNING, HOLDERS = unpack(KEYS)
local TTL = 30 * 86400000

for _, ticket in ipairs(redis.call('ZRANGEBYSCORE', RUNNING, '-inf', now)) do
  redis.call('ZREM', RUNNING, ticket)
  redis.call('HDEL', HOLDERS, ticket)
end

local function running() return redis.call('ZCARD', RUNNING) end
local function waiting() return redis.call('SCARD', WAITING) end

local function release(ticket)
  redis.call('ZREM', RUNNING, ticket)
  redis.call('HDEL', HOLDERS, ticket)
end

local function reply(answer)
  for _, key in ipairs(KEYS) do redis.call('PEXPIRE', key, TTL) end
  return { answer, running() }
end
