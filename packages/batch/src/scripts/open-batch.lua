-- Creates a batch, which cannot complete until it has been filled.
-- ARGV: id, the creator's lease, the time to live, then fields and their values.
if batch.createdAt then return end
batch.ttl = ARGV[3]
redis.call('HSET', BATCH, 'createdAt', now, 'ttl', batch.ttl, unpack(ARGV, 4))
redis.call('ZADD', INDEX, now, id)
redis.call('ZADD', FILLING, now + ARGV[2], id)
keepFor(FILLING, batch.ttl)
save()
-- The index keeps to the latest; an older batch still works, and is found by its id.
redis.call('ZREMRANGEBYRANK', INDEX, 0, -100001)
