-- Stores new jobs, once however often it is sent. Follows moves.lua.
-- KEYS 4: the producer's receipts
-- ARGV 5 to 7: the receipt's field, the call's number, the receipts' life in ms; from 8: the steps
-- Reply: a '1' for each take that stored, a '0' for each duplicate
-- A field is reused only by a later call, once the caller no longer waits for this one.
local number, results = string.match(redis.call('HGET', KEYS[4], ARGV[5]) or '', '(%d+) (%d*)')
if number and tonumber(number) >= tonumber(ARGV[6]) then return results end

results = apply_moves(8, #ARGV)
redis.call('HSET', KEYS[4], ARGV[5], ARGV[6] .. ' ' .. results)
redis.call('PEXPIRE', KEYS[4], ARGV[7])
return results
