-- Marks a token as used, until it expires.
-- KEYS: the token's mark. ARGV: the caller's id, which lets a resent call succeed again, and the
-- token's expiry in epoch milliseconds.
-- Reply: 'spent', 'replayed' or 'expired'. One clock ends both the mark and the token, so a host
-- whose clock is slow cannot take a token whose mark has gone.
local spender = redis.call('GET', KEYS[1])
if spender then
  return spender == ARGV[1] and 'spent' or 'replayed'
end
local time = redis.call('TIME')
local leftMs = tonumber(ARGV[2]) - (time[1] * 1000 + math.floor(time[2] / 1000))
if leftMs <= 0 then
  return 'expired'
end
-- The extra second covers the gap between TIME and the clock that expires keys.
redis.call('SET', KEYS[1], ARGV[1], 'PX', leftMs + 1000)
return 'spent'
