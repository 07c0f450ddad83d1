-- Deletes an unfinished listing, unless a later delivery of the job has taken it over.
-- KEYS[10]: the list. ARGV: id, the job's id, its token or '' for any.
local token = redis.call('HGET', LISTINGS, ARGV[2])
if token and ARGV[3] ~= '' and token ~= ARGV[3] then return end
redis.call('UNLINK', KEYS[10])
redis.call('HDEL', LISTINGS, ARGV[2])
deleteIfUnused()
