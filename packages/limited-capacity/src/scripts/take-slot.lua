-- Lets a job run, if there is room.
-- ARGV: its ticket, the delivery's token, its successor's ticket, the maximum, the lease.
-- Reply: {'run', 'surplus', or 'succeeded' if it has finished before; how many run}.
local ticket, max = ARGV[1], tonumber(ARGV[4])
if redis.call('SISMEMBER', WAITING, ARGV[3]) == 1 then return reply('succeeded') end
-- A recovered job takes over its own slot. One without a ticket must leave room for those with one.
local hasTicket = redis.call('SREM', WAITING, ticket) + redis.call('HEXISTS', HOLDERS, ticket) > 0
release(ticket)
if running() + (hasTicket and 0 or waiting()) >= max then return reply('surplus') end
redis.call('ZADD', RUNNING, now + ARGV[5], ticket)
redis.call('HSET', HOLDERS, ticket, ARGV[2])
return reply('run')
