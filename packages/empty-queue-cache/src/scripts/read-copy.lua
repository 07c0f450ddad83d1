-- Reads the shared copy. If it has expired, offers the lease to rebuild it.
-- KEYS: the copy, the lease
-- ARGV: the caller's token, the lease in ms
-- Reply: {'fresh', the copy, its ms left}, {'rebuild'} or {'wait'}
local copy = redis.call('GET', KEYS[1])
if copy then
  return { 'fresh', copy, redis.call('PTTL', KEYS[1]) }
end
-- A full Redis refuses a script whose first write adds anything, and workers must drain it.
redis.call('DEL', KEYS[1])
if redis.call('SET', KEYS[2], ARGV[1], 'NX', 'PX', ARGV[2]) or redis.call('GET', KEYS[2]) == ARGV[1] then
  return { 'rebuild' }
end
return { 'wait' }
