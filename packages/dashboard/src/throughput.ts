import type { EngineStats } from '@sluiceway/jobs';
import { defineScript, type Redis } from '@sluiceway/redis';
import source from './scripts/add-sample.lua';

/** Runs a second. `processed` includes `failed`. */
export interface Rate {
  at: number;
  processed: number;
  failed: number;
}

type Sample = [at: number, processed: number, failed: number];

const addSample = defineScript('add-sample', source, (lines: string[]) =>
  lines.map((line) => line.split(' ').map(Number) as Sample),
);

const LEAST_GAP_MS = 1_500;
const WINDOW_MS = 600_000;
/** Workers may report their counts only every few seconds, which would draw a saw. */
const SMOOTHING_MS = 4_500;

function toRates(samples: Sample[]): Rate[] {
  return samples.slice(1).map(([at, processed, failed], index) => {
    const earlier = samples.findLast(
      ([time], place) => place <= index && time <= at - SMOOTHING_MS,
    );
    const from = earlier ?? (samples[0] as Sample);
    // Counters go back when Redis loses data.
    const perSecond = (gain: number): number => (Math.max(gain, 0) * 1000) / (at - from[0]);
    return { at, processed: perSecond(processed - from[1]), failed: perSecond(failed - from[2]) };
  });
}

/** The samples are in Redis, so that every process behind a load balancer draws the same chart. */
export async function sampleThroughput(redis: Redis, stats: EngineStats): Promise<Rate[]> {
  const key = redis.keyspace('dashboard', 1).key('samples');
  const args = [stats.processed, stats.failed, LEAST_GAP_MS, WINDOW_MS];
  // A Redis that is full or refuses writes must still show its queues.
  return redis.run(addSample, [key], args).then(toRates, () => []);
}
