import type { RunningJob } from '@sluiceway/jobs';
import { around } from './around.js';
import type { Plan } from './options.js';
import { batchesOf } from './start-run.js';
import { fromJson } from './stored-json.js';

/** For the test modes and `performNow`: one chain, no Redis and no retries. A throw is passed on. */
export async function runInPlace(plan: Plan, payload: unknown, job: RunningJob): Promise<void> {
  const start = { job, payload, parallelism: 1, signal: job.signal };
  const chain = { ...start, chain: 1 };
  const items: string[] = [];
  await around(plan.aroundList, `${plan.owner}: aroundList`, start, async () => {
    for await (const batch of batchesOf(plan, start)) items.push(...batch);
  });
  await around(plan.aroundStart, `${plan.owner}: aroundStart`, start, async () => {});
  await around(plan.aroundChain, `${plan.owner}: aroundChain`, chain, async () => {
    for (const json of items) {
      job.signal.throwIfAborted();
      await plan.process(fromJson(json), { ...chain, attempt: 1, isLastAttempt: true });
    }
  });
  await plan.onComplete?.({ total: items.length, done: items.length, failed: 0 }, chain);
}
