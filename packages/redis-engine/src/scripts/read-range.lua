-- Reads part of a list or sorted set, and stops early once it has read a few megabytes.
-- KEYS: the list or sorted set; for 'parked', the hash of the members' texts
-- ARGV: the kind ('list' from its right end, 'ascending', 'descending' or 'parked'), the first
--   position, the most to read, and a score from whose first entry the position counts, or ''
-- Reply: the first position, then for each entry its member, its score or '', and for 'parked' its
--   text or else ''
local STEP, MAX_BYTES = 20, 4000000
local kind, first, anchor = ARGV[1], tonumber(ARGV[2]), ARGV[4]
if anchor ~= '' and kind == 'descending' then
  first = first + redis.call('ZCOUNT', KEYS[1], '(' .. anchor, '+inf')
elseif anchor ~= '' and kind ~= 'list' then
  first = first + redis.call('ZCOUNT', KEYS[1], '-inf', '(' .. anchor)
end
local last = first + ARGV[3] - 1
local reply, bytes = { string.format('%.0f', first) }, 0

local function add(member, score, text)
  local size = #reply
  reply[size + 1], reply[size + 2], reply[size + 3] = member, score, text
  bytes = bytes + #member + #text
end

for from = first, last, STEP do
  local to, size = math.min(from + STEP - 1, last), #reply
  if kind == 'list' then
    local members = redis.call('LRANGE', KEYS[1], -to - 1, -from - 1)
    for index = #members, 1, -1 do add(members[index], '', '') end
  else
    local flat = redis.call(kind == 'descending' and 'ZREVRANGE' or 'ZRANGE', KEYS[1], from, to, 'WITHSCORES')
    for index = 1, #flat, 2 do
      add(flat[index], flat[index + 1], kind == 'parked' and redis.call('HGET', KEYS[2], flat[index]) or '')
    end
  end
  if #reply == size or bytes > MAX_BYTES then break end
end
return reply
