-- Frees a job's slot, or its place among the waiting, and in the same step records who follows.
-- ARGV: its ticket, the delivery's token or '', the following ticket (its successor's, its own if it
-- will run again, or ''), the maximum or '' if unknown.
-- Reply: {1 if the following ticket waits, how many run}.
local ticket, following = ARGV[1], ARGV[3]
local holder = redis.call('HGET', HOLDERS, ticket)
if holder == ARGV[2] then
  release(ticket)
  local hasRoom = ARGV[4] == '' or running() + waiting() < tonumber(ARGV[4])
  if following ~= '' and hasRoom then redis.call('SADD', WAITING, following) end
elseif following == '' then
  redis.call('SREM', WAITING, ticket)
end
return reply(redis.call('SISMEMBER', WAITING, following))
