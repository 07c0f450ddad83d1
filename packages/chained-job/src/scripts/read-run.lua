-- Reads a run's progress, and takes an expired one out of the index.
-- Reply: nothing, or {its fields as JSON, retrying, live chains, stopped chains, why, the rate}.
if not run.name then
  deleteIfUnused()
  return nil
end
local live, stopped, reason = 0, 0, ''
eachChain(function(_, chain)
  if chain.stopped then stopped, reason = stopped + 1, chain.stopped else live = live + 1 end
end)
local rate = run.epoch and readPace(RUN, run.done + run.failed) or '0'
return { cjson.encode(run), redis.call('ZCARD', RETRIES), live, stopped, reason, rate }
