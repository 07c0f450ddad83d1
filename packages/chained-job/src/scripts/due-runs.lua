-- KEYS: the runs of one job by when to check them. ARGV: the most to give. Reply: the due ids.
return redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now, 'LIMIT', 0, ARGV[1])
