-- ARGV: id, the sweeper's channel, 'pause', 'resume' or 'cancel'.
-- Reply: 0 if the batch is gone or has nothing left to run, else 1.
local isOver = batch.completeAt and batch.pending == 0
if not batch.createdAt or (isOver and ARGV[3] ~= 'resume') then return 0 end
if ARGV[3] == 'pause' and not batch.cancelledAt then
  mark('pausedAt')
else
  redis.call('HDEL', BATCH, 'pausedAt')
end
if ARGV[3] == 'cancel' then mark('cancelledAt') end
save()
-- An ACL may forbid the channel. The poll then finds the change.
redis.pcall('PUBLISH', ARGV[2], '')
return isOver and 0 or 1
