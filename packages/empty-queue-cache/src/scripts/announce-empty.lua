-- Tells the fleet that a queue is empty, if it still is.
-- KEYS: the queue's keys
-- ARGV: the channel, the queue's name
if redis.call('EXISTS', unpack(KEYS)) == 0 then
  redis.call('PUBLISH', ARGV[1], ARGV[2])
end
return 0
