// What job metrics cost a worker, how fast the collector takes messages in, and what a large scrape
// does to that intake.
import { once } from 'node:events';
import { connect } from 'node:net';
import { spawnProgram, startRedis } from '@sluiceway/harness';
import {
  type CollectorServer,
  startCollectorServer,
  startMetrics,
} from '@sluiceway/metrics-exporter';
import { compare, formatFigure, rate, scale } from './compare.js';
import { drainRate, sluiceway } from './queue-contenders.js';

const LOOPBACK = { host: '127.0.0.1', port: 0 };
const HEAD = 'POST /send-metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\nHost: localhost\r\n\r\n';
const MAX_STALL_MS = 50;

/** As Ruby's client words them. */
const MESSAGES: Record<string, (n: number) => object> = {
  counter: (n) => ({
    type: 'counter',
    help: 'Orders placed',
    name: 'orders_total',
    keys: { region: `region-${n % 10}`, plan: `plan-${n % 3}` },
    value: 1,
    prometheus_exporter_action: 'increment',
  }),
  sidekiq: (n) => ({
    type: 'sidekiq',
    name: `Job${n % 20}`,
    queue: 'default',
    success: n % 50 > 0,
    shutdown: false,
    duration: (n % 997) / 991,
  }),
  web: (n) => ({
    type: 'web',
    timings: {
      total_duration: (n % 997) / 991,
      sql: { duration: (n % 89) / 991, calls: 3 },
      redis: { duration: (n % 13) / 991, calls: 1 },
    },
    queue_time: (n % 7) / 991,
    default_labels: { action: 'show', controller: `things${n % 20}` },
    status: 200,
  }),
};

function requestOf(messages: string[]): Buffer {
  const chunks = messages.map((text) => `${Buffer.byteLength(text).toString(16)}\r\n${text}\r\n`);
  return Buffer.from(`${HEAD}${chunks.join('')}0\r\n\r\n`);
}

async function post({ port }: CollectorServer, request: Buffer): Promise<void> {
  const socket = connect(port, LOOPBACK.host);
  socket.write(request);
  const [answer] = await once(socket, 'data');
  socket.destroy();
  if (!String(answer).startsWith('HTTP/1.1 200')) throw new Error(`The answer was ${answer}`);
}

async function compareDrains(): Promise<void> {
  const redis = await startRedis();
  const drain = (): Promise<number> => drainRate(redis, sluiceway(), 100_000 * scale, 100);
  await drain();
  await compare({
    title: 'No-op drain at concurrency 100',
    unit: 'jobs/s',
    target: 0.85,
    contenders: {
      'with startMetrics': async () => {
        const metrics = await startMetrics({ server: LOOPBACK });
        return drain().finally(metrics.close);
      },
      without: drain,
    },
  });
  await redis.stop();
}

async function compareIntake(type: string, make: (n: number) => object): Promise<void> {
  const count = Math.ceil(200_000 * scale);
  const messages = Array.from({ length: count }, (_, n) => JSON.stringify(make(n)));
  const request = requestOf(messages);
  await compare({
    title: `Intake of ${type} messages`,
    unit: 'messages/s',
    target: 0.25,
    contenders: {
      'the collector, over loopback': async () => {
        const server = await startCollectorServer(LOOPBACK);
        const figure = await rate(count, () => post(server, request));
        const page = await (await fetch(`${server.url}/metrics`)).text();
        await server.close();
        const lines = [`collector_metrics_total ${count}\n`, 'collector_bad_metrics_total 0\n'];
        if (!lines.every((line) => page.includes(line))) throw new Error('Messages were lost.');
        return figure;
      },
      'JSON.parse of strings in memory': () =>
        rate(count, async () => {
          for (const message of messages) JSON.parse(message);
        }),
    },
  });
}

async function measureStall(): Promise<void> {
  const server = await startCollectorServer({ ...LOOPBACK, timeout: '30s' });
  const series = Math.ceil(100_000 * scale);
  const messageOf = (n: number): string =>
    JSON.stringify({ ...MESSAGES.counter?.(n), keys: { customer: `customer-${n}`, plan: 'free' } });
  await post(server, requestOf(Array.from({ length: series }, (_, n) => messageOf(n))));
  const probe = requestOf([messageOf(0)]);
  // In another process, as Prometheus is.
  const scrape = `fetch('${server.url}/metrics').then((r) => r.text()).then((page) => console.log(page.split('\\n').length))`;
  let worstMs = 0;
  await compare({
    title: `Longest wait of a message during a scrape of ${formatFigure(series)} series`,
    unit: 'ms',
    better: 'lower',
    contenders: {
      'the collector': async () => {
        const scraper = spawnProgram(process.execPath, ['-e', scrape]);
        let longestMs = 0;
        while (scraper.process.exitCode === null) {
          const sentAt = performance.now();
          await post(server, probe);
          longestMs = Math.max(longestMs, performance.now() - sentAt);
          await new Promise((resolve) => setTimeout(resolve, 1));
        }
        if (!(Number((await scraper.exited).stdout) > series))
          throw new Error('The page is short.');
        worstMs = Math.max(worstMs, longestMs);
        return longestMs;
      },
    },
  });
  console.log(
    `  target ${MAX_STALL_MS} ms in every round: ${worstMs <= MAX_STALL_MS ? 'met' : 'MISSED'}`,
  );
  await server.close();
}

await compareDrains();
for (const [type, make] of Object.entries(MESSAGES)) await compareIntake(type, make);
await measureStall();
