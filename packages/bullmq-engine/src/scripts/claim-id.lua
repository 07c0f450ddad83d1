-- Lets one caller at a time add the job of a chosen id.
-- KEYS: the id's claim. ARGV: the caller's token, how long it may take (ms).
-- Reply: 'yours', 'busy' while another is adding, or 'added' for the length of the id's window.
local holder = redis.call('GET', KEYS[1])
if holder == 'added' then return 'added' end
if holder and holder ~= ARGV[1] then return 'busy' end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return 'yours'
