import type { Redis } from 'ioredis';
import type { Fact } from '../history.js';
import { type Evidence, type Findings, groupBy, type Violation } from './evidence.js';

// Until then caches fill, code is compiled, and the first keys have yet to expire.
const WARM_UP = 0.4;
const LEAST_SAMPLES = 6;
const KIB = 1_024;
const MOST_GROWTH = { heap: 1_024 * KIB, resident: 16_384 * KIB, keys: 128 * KIB, used: 512 * KIB };

// An id is remembered for its window, which for a callback is a day: longer than any soak.
const REMEMBERED_ID = /:v1:id:|\}:id$|^bull:[^:]+:de:/;
// BullMQ trims a queue's events to 10,000, roughly. A quiet queue takes longer than a soak to fill.
const EVENTS = /^bull:[^:]+:events$/;
const MOST_EVENTS = 10_200;

/** Whether the key may still be filling up to a bound that it is seen to have. */
async function isCapped(client: Redis, key: string): Promise<boolean> {
  if (EVENTS.test(key)) return (await client.xlen(key)) <= MOST_EVENTS;
  return REMEMBERED_ID.test(key) && (await client.pttl(key)) > 0;
}

export async function sampleRedis(client: Redis): Promise<Fact> {
  const usedBytes = Number(/used_memory:(\d+)/.exec(await client.info('memory'))?.[1]);
  let [keyBytes, cappedBytes] = [0, 0];
  const measure = async (key: string): Promise<void> => {
    const bytes = Number(await client.memory('USAGE', key, 'SAMPLES', 0));
    keyBytes += bytes;
    if (await isCapped(client, key)) cappedBytes += bytes;
  };
  await Promise.all((await client.keys('*')).map(measure));
  return { type: 'redis-memory', usedBytes, keyBytes, cappedBytes };
}

const median = (values: number[]): number =>
  values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? 0;

/** After the warm-up, the last third of the samples is no higher than the first third. */
export function checkMemory(evidence: Evidence): Findings {
  const violations: Violation[] = [];
  const counts: Findings['counts'] = {};

  function compare(name: string, all: number[], mostGrowth: number): void {
    const samples = all.slice(Math.floor(all.length * WARM_UP));
    const third = Math.ceil(samples.length / 3);
    const [early, late] = [median(samples.slice(0, third)), median(samples.slice(-third))];
    counts[`${name}, early KiB`] = Math.round(early / KIB);
    counts[`${name}, late KiB`] = Math.round(late / KIB);
    if (samples.length < LEAST_SAMPLES) {
      violations.push({ guarantee: 'coverage', detail: `Too few samples of ${name}.` });
    } else if (late - early > mostGrowth) {
      const detail = `${name} grew by ${Math.round((late - early) / KIB)} KiB.`;
      violations.push({ guarantee: 'memory', detail });
    }
  }

  const workers = groupBy(evidence.all('worker-memory'), ({ by }) => by);
  if (workers.size === 0) compare('worker heap', [], 0);
  for (const [worker, samples] of workers) {
    compare(
      `${worker} heap`,
      samples.map(({ heapBytes }) => heapBytes),
      MOST_GROWTH.heap,
    );
    compare(
      `${worker} resident`,
      samples.map(({ rssBytes }) => rssBytes),
      MOST_GROWTH.resident,
    );
  }
  const redis = evidence.all('redis-memory');
  compare(
    'Redis ids and events',
    redis.map(({ cappedBytes }) => cappedBytes),
    Infinity,
  );
  compare(
    'Redis other keys',
    redis.map((s) => s.keyBytes - s.cappedBytes),
    MOST_GROWTH.keys,
  );
  compare(
    'Redis but for those',
    redis.map((s) => s.usedBytes - s.cappedBytes),
    MOST_GROWTH.used,
  );
  return { violations, counts };
}
