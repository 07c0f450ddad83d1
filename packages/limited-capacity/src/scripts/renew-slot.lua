-- ARGV: a ticket, the delivery's token, the lease. Reply: {'held' or 'lost', how many run}.
if redis.call('HGET', HOLDERS, ARGV[1]) ~= ARGV[2] then return reply('lost') end
redis.call('ZADD', RUNNING, now + ARGV[3], ARGV[1])
return reply('held')
