-- Stands in for moves.lua in a call without steps, which need not pay for its keys, arguments and verbs.
local SHARED_KEYS, SHARED_ARGS = 0, 0
