// A worker with metrics, and a little work to look at. Ctrl-C stops it.
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { startMetrics } from '@sluiceway/metrics-exporter';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { throttle } from '@sluiceway/throttle';

const { values: flags } = parseArgs({
  options: {
    host: { type: 'string', default: 'localhost' },
    port: { type: 'string', default: '9359' },
    reports: { type: 'string', default: '5000' },
  },
});

const server = await startEmbeddedRedis();
const redis = createRedis({ url: server.url });

const sendReport = defineJob({
  name: 'SendReport',
  queue: 'reports',
  retry: 0,
  use: [throttle(redis, { concurrency: { limit: 2 } })],
  async perform(report: number): Promise<void> {
    await delay(50 * (report % 5));
    if (report % 10 === 9) throw new Error('The mail server refused the report.');
  },
});

const jobs = createJobs({ engine: redisEngine(redis), jobs: [sendReport] });
const metrics = await startMetrics({
  jobs,
  redis,
  interval: '1s',
  server: { host: flags.host, port: Number(flags.port) },
});

await jobs.enqueueMany(
  sendReport,
  Array.from({ length: Number(flags.reports) }, (_, report) => report),
);
await jobs.work({ concurrency: 5 });
console.log(`Metrics are at ${metrics.url}`);

await once(process, 'SIGINT');
await jobs.close();
await metrics.close();
await redis.close();
await server.close();
