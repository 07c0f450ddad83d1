// One process of the application: it enqueues, and works off, everything.
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { createBatches } from '@sluiceway/batch';
import { bullmqEngine } from '@sluiceway/bullmq-engine';
import { createJobs, type Engine } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { createRecorder } from '../history.js';
import { createRandom } from '../random.js';
import { RECOVER_AFTER_MS } from '../terms.js';
import { producerSteps } from './producer.js';
import { Sabotage } from './sabotage.js';
import type { Order, WorkerSetup } from './setup.js';
import { setSkew } from './skewed-clock.js';
import { defineSqlWork } from './sql-work.js';
import { Witness } from './witness.js';
import { defineWorkload } from './workload.js';

const STEP_MS = 350;
const SQL_STEP_MS = 1_500;
const MOST_BACKLOG = 40;

const setup: WorkerSetup = JSON.parse(process.argv[2] as string);
const { name } = setup;
const record = createRecorder(setup.historyFolder, name);
const witness = new Witness(record);
const sabotage = new Sabotage(setup.sabotage);
const random = createRandom(`${setup.seed} ${name}`);
const redis = createRedis({ url: setup.redisUrl });
let isProducing = false;
let backlog = 0;

function createEngine(): Engine {
  // Crashes here are no job's fault, so none may end dead for them.
  const options = { recoverAfter: RECOVER_AFTER_MS, maxRecoveries: 100 };
  if (setup.engine === 'redis') return redisEngine(redis, options);
  return bullmqEngine({ connection: redis, ...options });
}

const engine = sabotage.spoil(createEngine());
const batches = createBatches(redis);
const workload = defineWorkload(redis, witness, sabotage, () => isProducing);
const sqlWork = defineSqlWork(setup, witness, sabotage, random);
const jobs = createJobs({
  engine,
  jobs: [...Object.values(workload), ...sqlWork.backfills],
  use: [witness.middleware, sabotage.middleware, batches.middleware],
  hooks: witness.hooks,
  backoff: 200,
  logger: witness.logger,
});

const report = (err: unknown): void => witness.logger.warn({ err }, 'The application saw an error');

/** A process that starts during an outage is told so, and its supervisor tries again. */
async function insist(start: () => Promise<unknown>): Promise<void> {
  for (;;) {
    try {
      return void (await start());
    } catch (error) {
      report(error);
      await delay(250);
    }
  }
}

const underWay = new Set<Promise<void>>();

function produceEvery(ms: number, steps: (() => Promise<void>)[]): NodeJS.Timeout {
  let turn = 0;
  return setInterval(() => {
    if (!isProducing) return;
    const step = (steps[turn++ % steps.length] as () => Promise<void>)().catch(report);
    underWay.add(step);
    void step.then(() => underWay.delete(step));
  }, ms);
}

/** Keeps a slow machine from being given more than it can work off. */
async function readBacklog(): Promise<void> {
  const { waiting, parked } = await engine.admin.stats();
  backlog = waiting + parked;
}

function sampleMemory(): void {
  globalThis.gc?.();
  const { heapUsed, external, rss } = process.memoryUsage();
  record({ type: 'worker-memory', heapBytes: heapUsed + external, rssBytes: rss });
}

// A soak must see things expire. A slow round must not, or its batches would never end.
const ttl = setup.sampleMs === undefined ? '1h' : '4m';
const steps = producerSteps({ name, jobs, batches, workload, random, record, ttl }).map(
  (step) => async (): Promise<void> => (backlog < MOST_BACKLOG ? step() : undefined),
);

await insist(() => jobs.work({ concurrency: 20 }));
await insist(() => sqlWork.merge.work({ redis, engine }));
const timers = [
  produceEvery(STEP_MS, steps),
  produceEvery(STEP_MS * 3, [readBacklog]),
  produceEvery(SQL_STEP_MS, [sqlWork.produce]),
  produceEvery(STEP_MS, [() => sabotage.litter(redis)]),
  setup.sampleMs === undefined ? undefined : setInterval(sampleMemory, setup.sampleMs),
];
console.log('ready');

for await (const line of createInterface({ input: process.stdin })) {
  const order: Order = JSON.parse(line);
  isProducing = order.isProducing ?? isProducing;
  if (order.skewMs !== undefined) setSkew(order.skewMs);
  const parked = order.wake?.map((id) => ({ id, queue: 'default' }));
  if (parked?.length) await insist(() => engine.wake(parked));
  if (order.isProducing === false) void Promise.all(underWay).then(() => console.log('idle'));
}

for (const timer of timers) clearInterval(timer);
await sqlWork.merge.close();
await jobs.close();
await Promise.all(sqlWork.backfills.map((backfill) => backfill.close()));
await redis.close();
