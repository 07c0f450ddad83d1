import { setTimeout as sleep } from 'node:timers/promises';
import { createBatches } from '@sluiceway/batch';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { rateLimit } from '@sluiceway/rate-limiter';
import { createRedis } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { throttle } from '@sluiceway/throttle';

interface Invoice {
  tenant: string;
  number: number;
}

const redis = createRedis({ namespace: 'example' });
const batches = createBatches(redis);
const running = new Map<string, number>();
let peak = 0;

const sendInvoice = defineJob({
  name: 'SendInvoice',
  use: [
    throttle(redis, { concurrency: { limit: 2, key: (invoice: Invoice) => invoice.tenant } }),
    rateLimit(redis, { name: 'mail-provider', limit: 50, period: '1s' }),
  ],
  async perform({ tenant }: Invoice, { signal }): Promise<void> {
    running.set(tenant, (running.get(tenant) ?? 0) + 1);
    peak = Math.max(peak, ...running.values());
    await sleep(10, undefined, { signal });
    running.set(tenant, (running.get(tenant) ?? 0) - 1);
  },
});

const report = defineJob({
  name: 'ReportInvoices',
  async perform(_payload: undefined, job): Promise<void> {
    const progress = await batches.of(job).progress();
    console.log(`Sent ${progress?.done} invoices, at most ${peak} at once for a tenant.`);
    // Not awaited: closing waits for this job to end.
    void jobs.close().then(() => redis.close());
  },
});

const jobs = createJobs({
  engine: redisEngine(redis),
  jobs: [sendInvoice, report],
  use: [createKillswitch(redis).middleware, batches.middleware],
});

const invoices = Array.from({ length: 60 }, (_, number) => ({ tenant: `t${number % 3}`, number }));
await batches.create(jobs, { description: 'Invoices', onSuccess: report.with() }, (batch) =>
  batch.enqueueMany(sendInvoice, invoices),
);
await jobs.work({ concurrency: 20 });
