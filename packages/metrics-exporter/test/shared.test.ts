import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, type RedisServer, spawnScript, startRedis, tempDir } from '@sluiceway/harness';
import { renderMetrics, serveMetrics, shareMetrics } from '@sluiceway/metrics-exporter';
import { parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { createRedis, type Redis } from '@sluiceway/redis';
import { Counter, Gauge, Histogram, Registry, Summary } from 'prom-client';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { LOOPBACK, recordingLogger, scrape } from './helpers.js';

let server: RedisServer;
let redis: Redis;
let directory: string;
let place: any;

beforeAll(async () => {
  server = await startRedis();
  redis = createRedis({ url: server.url, timeout: '30s' });
});
afterAll(async () => {
  await redis.close();
  await server.stop();
});

const page = async () => parseMetrics(await renderMetrics({ shared: place }));

function producer(options = {}) {
  const registry = new Registry();
  const share = shareMetrics({
    ...place,
    registry,
    interval: '1h',
    logger: recordingLogger(),
    ...options,
  });
  const config = (name: string, more = {}) => ({
    name,
    help: 'Help.',
    registers: [registry],
    ...more,
  });
  return { ...share, registry, config, work: new Counter(config('work_total')) };
}

function liveProducer(options = {}) {
  const made = producer(options);
  onTestFinished(made.close);
  return made;
}

describe.each(['a directory', 'Redis'])('sharing through %s', (kind) => {
  const isRedis = kind === 'Redis';
  const worker = (...args: string[]) =>
    spawnScript(new URL('fixtures/sharing-worker.ts', import.meta.url), [
      isRedis ? server.url : directory,
      ...args,
    ]);

  beforeEach(async () => {
    await server.client.flushall();
    directory = join(tempDir(), 'metrics');
    place = isRedis ? { redis } : { directory };
  });

  test('blocked, killed and uninstrumented workers neither delay nor lower the sum', async () => {
    const served = await serveMetrics({ ...LOOPBACK, shared: place });
    onTestFinished(served.close);
    const total = async () => (await scrape(served.url)).value('work_total');
    await expect(total()).rejects.toThrow(/^500: .*call shareMetrics in each/);

    // They block for good after reporting, so a scrape that waited for them would never end.
    const workers = await Promise.all([worker('10', 'block'), worker('10', 'block')]);
    await Promise.all(workers.map((child) => child.line('reported')));
    expect(await total()).toBe(20);
    await Promise.all(workers.map((child) => child.kill()));
    expect(await total()).toBe(20);
    const replacement = liveProducer();
    replacement.work.inc();
    await replacement.flush();
    expect(await total()).toBe(21);
  });

  test('histograms and summaries add up, in order, and quantiles stay with their process', async () => {
    for (const [processId, value] of [
      ['a', 0.5],
      ['b', 20],
    ] as const) {
      const { config, flush } = liveProducer({ processId });
      const labelNames = ['x', 'y'];
      const labels = processId === 'a' ? { x: 1, y: 2 } : { y: '2', x: '1' };
      new Histogram(config('h', { buckets: [1, 2, 10], labelNames })).observe(labels, value);
      new Summary(config('s', { percentiles: [0.5] })).observe(value);
      await flush();
    }
    const merged = await page();
    expect(merged.text).toContain(
      ['1"} 1', '2"} 1', '10"} 1', '+Inf"} 2']
        .map((rest) => `h_bucket{x="1",y="2",le="${rest}\n`)
        .join(''),
    );
    expect([merged.value('h_sum'), merged.value('s_sum'), merged.value('s_count')]).toEqual([
      20.5, 20.5, 2,
    ]);
    expect(merged.value('s', { quantile: 0.5, process_id: 'b' })).toBe(20);
  });

  test('gauges are per process unless they are merged as told', async () => {
    const gauges = { sum: 'sum', max: 'max', min: 'min', latest: 'latest' };
    for (const value of [3, 9, 5, undefined]) {
      const { config, flush } = liveProducer({ processId: `p${value}`, gauges });
      new Gauge(config('event_loop_delay_seconds')).set(0.01);
      const latest = new Gauge(config('latest'));
      if (value !== undefined) {
        latest.set(value);
        for (const name of ['sum', 'max', 'min']) new Gauge(config(name)).set(value);
      }
      await flush();
      const now = Date.now();
      await eventually(() => Date.now() > now);
    }
    const merged = await page();
    expect(Object.keys(gauges).map((name) => merged.value(name))).toEqual([17, 9, 3, 5]);
    expect(merged.find('event_loop_delay_seconds').map(({ value }) => value)).toEqual([
      0.01, 0.01, 0.01, 0.01,
    ]);
  });

  test('gauges go with their process, and a process that comes back is not counted twice', async () => {
    const closed = producer();
    const silent = liveProducer({ ttl: 1 });
    for (const { config, work } of [closed, silent]) {
      new Gauge(config('busy')).set(1);
      work.inc(5);
    }
    await Promise.all([closed.close(), silent.flush()]);
    await eventually(async () => (await page()).find('busy').length === 0);
    silent.work.inc();
    await silent.flush();
    expect((await page()).value('work_total')).toBe(11);
  });

  test('a registry that is reset lowers nothing', async () => {
    const { registry, work, config, flush } = liveProducer();
    const histogram = new Histogram(config('h', { buckets: [1] }));
    work.inc(5);
    for (const value of [0.5, 7]) histogram.observe(value);
    await flush();
    registry.resetMetrics();
    work.inc(2);
    histogram.observe(0.5);
    await flush();
    const merged = await page();
    expect([
      merged.value('work_total'),
      merged.value('h_bucket', { le: 1 }),
      merged.value('h_sum'),
    ]).toEqual([7, 2, 8]);
  });

  test('1,000 short-lived producers leave one series and little else, and no scrape falls', async () => {
    const produce = async () => {
      for (let n = 0; n < 125; n++) {
        const { work, close } = producer();
        work.inc();
        await close();
      }
    };
    const seen: number[] = [];
    await liveProducer().flush();
    const all = Promise.all(Array.from({ length: 8 }, produce));
    let running = true;
    void all.finally(() => {
      running = false;
    });
    while (running) seen.push((await page()).value('work_total')!);
    await all;
    expect(seen).toEqual(seen.toSorted((a, b) => a - b));
    expect((await page()).samples).toEqual([{ name: 'work_total', labels: {}, value: 1000 }]);
    const kept = isRedis ? await server.client.keys('*') : readdirSync(directory);
    expect(kept.length).toBeLessThan(30);
    for (const key of isRedis ? kept : []) expect(await server.client.pttl(key)).toBeGreaterThan(0);
  });

  test('a registry of many series is shared whole', async () => {
    const { config, flush } = liveProducer();
    const histogram = new Histogram(config('h', { labelNames: ['n'] }));
    for (let n = 0; n < 400; n++) histogram.observe({ n }, 1);
    await flush();
    expect(
      (await page()).find('h_bucket', { le: '+Inf' }).filter(({ value }) => value === 1),
    ).toHaveLength(400);
  });
});

test('a script that only counts and ends is on the page', async () => {
  place = { directory: tempDir() };
  const child = await spawnScript(new URL('fixtures/sharing-worker.ts', import.meta.url), [
    place.directory,
    '3',
  ]);
  expect((await child.exited).code).toBe(0);
  expect((await page()).value('work_total')).toBe(3);
});

test('a report whose reply was lost counts once', async () => {
  await server.client.flushall();
  let losing = false;
  const run = async (script: any, ...rest: [any, any]) => {
    const reply = await redis.run(script, ...rest);
    if (losing) throw new Error('The reply was lost.');
    return reply;
  };
  place = {
    redis: new Proxy(redis, {
      get: (target: any, name) =>
        name === 'run' ? run : (target[name]?.bind?.(target) ?? target[name]),
    }),
  };
  const { work, flush } = liveProducer();
  await flush();
  work.inc(5);
  losing = true;
  await expect(flush()).rejects.toThrow('lost');
  work.inc(1);
  losing = false;
  await flush();
  expect((await page()).value('work_total')).toBe(6);
});

test('what could not be written goes with the next report, and other files are left alone', async () => {
  place = { directory: join(tempDir(), 'blocked') };
  writeFileSync(place.directory, '');
  const { work, flush } = liveProducer();
  work.inc(5);
  await expect(flush()).rejects.toThrow();
  rmSync(place.directory);
  mkdirSync(place.directory);
  writeFileSync(join(place.directory, 'notes.json'), 'Not ours.');
  for (let n = 0; n < 20; n++) {
    work.inc();
    await flush();
  }
  expect((await page()).value('work_total')).toBe(25);
  expect(readdirSync(place.directory)).toContain('notes.json');
});

test('a place is a directory or Redis', () => {
  expect(() => shareMetrics({} as any)).toThrow('give either directory or redis');
  expect(() => shareMetrics({ directory: 'x', gauges: { g: 'mean' as any } })).toThrow(
    'g is "mean"',
  );
});
