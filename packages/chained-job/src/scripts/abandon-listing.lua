-- Deletes an unfinished listing, unless a later delivery of the job has taken it over.
-- KEYS[10]: the list. ARGV: id, the job's id, the listing's token.
local token = redis.call('HGET', LISTINGS, ARGV[2])
if token and token ~= ARGV[3] then return end
redis.call('UNLINK', KEYS[10])
redis.call('HDEL', LISTINGS, ARGV[2])
deleteIfUnused()
