-- Gives the callbacks to enqueue, which others then leave alone for a while, and the batches whose
-- creator's lease has run out.
-- KEYS: the callbacks, the batches being filled. ARGV: that while, the most of each to give.
local callbacks = redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'LIMIT', 0, ARGV[2])
for _, callback in ipairs(callbacks) do redis.call('ZADD', KEYS[1], now + ARGV[1], callback) end
return { callbacks, redis.call('ZRANGEBYSCORE', KEYS[2], '-inf', now, 'LIMIT', 0, ARGV[2]) }
