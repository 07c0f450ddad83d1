// An ordinary BullMQ queue and worker, given a limit per tenant and a killswitch.
import { EventEmitter, once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { withControls } from '@sluiceway/bullmq-engine';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRedis } from '@sluiceway/redis';
import { throttle } from '@sluiceway/throttle';
import { type Job, Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';

interface Report {
  tenant: string;
}

const url = process.env.REDIS_URL;
if (!url) throw new Error('Set REDIS_URL to a Redis server, such as redis://127.0.0.1:6379.');

const BACKLOG = 60;
const running = new Map<string, number>();
const peaks = new Map<string, number>();
const finished: string[] = [];
const progress = new EventEmitter();

// The application as it was: a producer and a processor that know nothing of Sluiceway.
const connection = new Redis(url, { maxRetriesPerRequest: null });
const queue = new Queue<Report>('example-reports', { connection });
const request = (tenant: string): Promise<Job> =>
  queue.add('BuildReport', { tenant }, { removeOnComplete: true });

async function buildReport({ data: { tenant } }: Job<Report>): Promise<void> {
  running.set(tenant, (running.get(tenant) ?? 0) + 1);
  peaks.set(tenant, Math.max(peaks.get(tenant) ?? 0, running.get(tenant) ?? 0));
  await delay(50);
  running.set(tenant, (running.get(tenant) ?? 0) - 1);
}

async function untilFinished(count: number): Promise<void> {
  while (finished.length < count) await once(progress, 'finished');
}

for (let count = 0; count < BACKLOG; count++) await request('megacorp');
await request('corner-shop');

// What Sluiceway adds.
const redis = createRedis({ url, namespace: 'example' });
const killswitch = createKillswitch(redis);
const perTenant = throttle<Report>(redis, { concurrency: { limit: 2, key: (r) => r.tenant } });
const processor = withControls(buildReport, { use: [killswitch.middleware, perTenant] });
const worker = new Worker<Report>('example-reports', processor, { connection, concurrency: 10 });
worker.on('completed', ({ data }) => progress.emit('finished', finished.push(data.tenant)));
await processor.attach(worker);

await untilFinished(BACKLOG + 1);
const place = finished.indexOf('corner-shop') + 1;
console.log(`corner-shop was number ${BACKLOG + 1} in the queue and number ${place} to finish.`);
console.log(`megacorp ran at most ${peaks.get('megacorp')} reports at once, on 10 slots.`);

await killswitch.set('BuildReport', 'hold', { reason: 'The database is struggling' });
const held = await request('corner-shop');
while (!(await held.isDelayed())) await delay(10);
console.log('With the killswitch on, a new report is held.');
await killswitch.clear('BuildReport');
await untilFinished(BACKLOG + 2);
console.log('With the killswitch cleared, it has run.');

await worker.close();
await queue.close();
await redis.close();
connection.disconnect();
