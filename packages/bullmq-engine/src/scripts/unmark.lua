-- Removes a mark, unless the job has since run and been marked anew.
-- KEYS: the set. ARGV: the job's id, the due time that was read.
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then
  redis.call('ZREM', KEYS[1], ARGV[1])
end
