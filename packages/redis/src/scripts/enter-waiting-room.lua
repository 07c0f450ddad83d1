-- Notes jobs that are about to be parked, behind those already waiting.
-- KEYS: the group's jobs, the groups. ARGV: the group, the time to live, the jobs.
-- Scores are the time, raised by thousandths to keep the order and to tell each entry from the last.
local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2]
local score = math.max(now, tonumber(last or 0))
for i = 3, #ARGV do
  score = score + 0.001
  redis.call('ZADD', KEYS[1], string.format('%.3f', score), ARGV[i])
end
redis.call('SADD', KEYS[2], ARGV[1])
redis.call('PEXPIRE', KEYS[1], ARGV[2])
redis.call('PEXPIRE', KEYS[2], ARGV[2])
