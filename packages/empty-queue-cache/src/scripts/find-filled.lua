-- Finds the keys that exist. Halving keeps the commands few when most do not.
-- KEYS: the keys to check
-- Reply: the positions, from 0, of those that exist
local found = {}

local function search(first, last)
  local count = redis.call('EXISTS', unpack(KEYS, first, last))
  if count == last - first + 1 then
    for index = first, last do
      found[#found + 1] = index - 1
    end
  elseif count > 0 then
    local middle = math.floor((first + last) / 2)
    search(first, middle)
    search(middle + 1, last)
  end
end

search(1, #KEYS)
return found
