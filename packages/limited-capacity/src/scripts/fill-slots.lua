-- Records tickets for the shortfall.
-- ARGV: the maximum, the remaining work, a prefix for new tickets.
-- Reply: {every waiting ticket, how many run}.
local wanted = math.min(ARGV[1] - running(), tonumber(ARGV[2]))
for number = 1, wanted - waiting() do
  redis.call('SADD', WAITING, ARGV[3] .. number .. '-1')
end
return reply(redis.call('SMEMBERS', WAITING))
