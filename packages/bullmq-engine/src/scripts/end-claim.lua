-- Ends a claim: opens the id's window if the job was added, and otherwise frees the id.
-- KEYS: the id's claim. ARGV: the caller's token, the window (ms), or 0 if nothing was added.
if tonumber(ARGV[2]) > 0 then
  redis.call('SET', KEYS[1], 'added', 'PX', ARGV[2])
elseif redis.call('GET', KEYS[1]) == ARGV[1] then
  redis.call('DEL', KEYS[1])
end
