-- Reads a batch, and takes an expired one out of the index. Reply: nothing, or {JSON, the rate}.
if not batch.createdAt then
  redis.call('ZREM', INDEX, id)
  return nil
end
batch.completeJob, batch.successJob, batch.deathJob = nil, nil, nil
return { cjson.encode(batch), readPace(BATCH, batch.done + batch.failed + batch.cancelled) }
