-- Reads how one gate stands, and changes nothing. Follows once, meters and slots.
-- KEYS: the gate's usage, its state and its line. ARGV: its meter; how many holders to list.
-- Reply: { its state's JSON or '', the number in its line, what is used, holders and their scores }.
now = readClock()
local gate = { key = KEYS[1], meter = meters[ARGV[1]], used = 0 }
gate.stored = gate.meter.keepsString and redis.call('GET', gate.key)
local stored = stateIn(gate.stored) or redis.call('GET', KEYS[2]) or ''
gate.rule = stored ~= '' and cjson.decode(stored).rule
local holders = {}
if gate.meter == slots then
  slots.read(gate)
  holders = redis.call('ZRANGEBYSCORE', gate.key, lowestLiveScore(), '+inf', 'WITHSCORES', 'LIMIT', 0, ARGV[2])
elseif gate.rule then
  gate.meter.read(gate)
end
return { stored, redis.call('ZCARD', KEYS[3]), math.ceil(gate.used), holders }
