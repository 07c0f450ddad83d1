import { defineScript, type Redis, type Script } from '@sluiceway/redis';

/** A connection whose scripts read the test's clock in place of Redis's. Keys still expire in real time. */
export function withTestClock(redis: Redis) {
  const clock = { now: 1_800_000_000_000 };
  const scripts = new Map<string, Script<unknown>>();
  const run: Redis['run'] = (script, keys, args = [], options) => {
    if (!script.source.includes('readClock')) return redis.run(script, keys, args, options);
    const source = script.source.replaceAll('now = readClock()', 'now = tonumber(ARGV[#ARGV])');
    if (!scripts.has(script.sha))
      scripts.set(script.sha, defineScript(script.name, source, script.decode));
    return redis.run(scripts.get(script.sha) as typeof script, keys, [...args, clock.now], options);
  };
  return { clock, redis: { ...redis, run } };
}
