-- Adds one process's increments to the shared totals, unless this batch was added before.
-- KEYS: the totals, the process's last sequence number.
-- ARGV: the batch's sequence number, the totals' lifetime and the number's in milliseconds, how
-- many pairs are descriptions to set, then pairs of field and value; the other pairs are added.
-- Reply: 'added' or 'repeated'.
if tonumber(redis.call('GET', KEYS[2]) or 0) >= tonumber(ARGV[1]) then
  return 'repeated'
end
local firstIncrement = 5 + 2 * tonumber(ARGV[4])
for at = 5, #ARGV, 2 do
  redis.call(at < firstIncrement and 'HSET' or 'HINCRBYFLOAT', KEYS[1], ARGV[at], ARGV[at + 1])
end
redis.call('PEXPIRE', KEYS[1], ARGV[2])
redis.call('SET', KEYS[2], ARGV[1], 'PX', ARGV[3])
return 'added'
