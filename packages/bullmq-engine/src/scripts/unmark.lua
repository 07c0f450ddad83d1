-- Removes a mark, unless the job has since run and been marked anew.
-- KEYS: the set, the job's stub. ARGV: its id, the due time that was read, the stub's last life (ms).
if tonumber(redis.call('ZSCORE', KEYS[1], ARGV[1])) == tonumber(ARGV[2]) then
  redis.call('ZREM', KEYS[1], ARGV[1])
  redis.call('PEXPIRE', KEYS[2], ARGV[3])
end
