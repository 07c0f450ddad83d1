-- Marks a chain as stopped, since its job was dropped or is dead, and takes back its items.
-- ARGV: id, the chain's number, its ticket, the reason, 'unopened' to spare a job that has run.
local chain = run.epoch and readChain(ARGV[2])
if not chain or chain.ticket ~= ARGV[3] or (chain.token and ARGV[5] == 'unopened') then return 0 end
giveBack(takeHeld(ARGV[2]), 1)
writeChain(ARGV[2], { ticket = ARGV[3], stopped = ARGV[4] })
if run.finisher == ARGV[3] then set('finisher', nil) end
keep(false)
return 1
