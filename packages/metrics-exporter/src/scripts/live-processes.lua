-- Lists up to 10,000 processes whose gauges have not expired.
-- KEYS: the processes by expiry. Reply: their ids.
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
return redis.call('ZRANGEBYSCORE', KEYS[1], now + 1, '+inf', 'LIMIT', 0, 10000)
