import { setTimeout as sleep } from 'node:timers/promises';
import { serveDashboard } from '@sluiceway/dashboard';
import { createJobs, defineJob, type Engine } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import type { Redis } from '@sluiceway/redis';

interface Order {
  order: number;
  cardToken: string;
}

const sendReceipt = defineJob({
  name: 'SendReceipt',
  queue: 'mail',
  perform: (_order: Order) => sleep(100 + Math.random() * 400),
});

const chargeCard = defineJob({
  name: 'ChargeCard',
  queue: 'payments',
  retry: 0,
  async perform(order: Order, { jobs }) {
    await sleep(200 + Math.random() * 600);
    if (Math.random() < 0.04) throw new Error(`The bank declined order ${order.order}.`);
    await jobs.enqueue(sendReceipt, order);
  },
});

/**
 * Serves the dashboard, and runs the marketplace's everyday jobs beside the merge, so that there
 * are queues to pause and dead jobs to retry. Gives the function that stops both.
 */
export async function startDashboard(
  redis: Redis,
  engine: Engine,
  mergeLedger: string,
): Promise<() => Promise<void>> {
  const jobs = createJobs({
    engine,
    jobs: [chargeCard, sendReceipt],
    use: [createKillswitch(redis).middleware],
    // Failures are for the page to show, not for the terminal.
    logger: { debug() {}, info() {}, warn() {}, error() {} },
  });
  const worker = await jobs.work({ queues: ['payments', 'mail'], concurrency: 8, tag: 'shop' });
  let orders = 0;
  const shoppers = setInterval(() => {
    jobs.enqueue(chargeCard, { order: ++orders, cardToken: 'tok_example' }).catch(console.error);
  }, 150);

  const { url, close } = await serveDashboard(redis, {
    engine,
    mergeLedger,
    port: 0,
    mask: ['token'],
  });
  console.log(`Watch and steer the merge at ${url}\n`);
  return async () => {
    clearInterval(shoppers);
    await Promise.all([close(), worker.stop()]);
  };
}
