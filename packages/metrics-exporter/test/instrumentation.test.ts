import { eventually } from '@sluiceway/harness';
import {
  createLocalMetricsClient,
  createMetricsCollector,
  defineInstrumentation,
  defineTypeCollector,
} from '@sluiceway/metrics-exporter';
import {
  collectMessages,
  createRecordingClient,
  parseMetrics,
} from '@sluiceway/metrics-exporter/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { recordingLogger } from './helpers.js';

afterEach(() => vi.useRealTimers());

const imports = defineInstrumentation({
  type: 'import',
  metrics: {
    rows_total: { type: 'counter', help: 'Rows.', zero: [{ file: 'none' }] },
    seconds: { type: 'histogram', help: 'Time.', buckets: [1] },
    backlog: { type: 'gauge', help: 'Left.', ttl: '1m' },
    speed: { type: 'gauge', help: 'Speed.', ttl: '1m', onExpiry: 'zero', timestamp: true },
  },
});

function local(typeCollector: any) {
  const collector = createMetricsCollector({ typeCollectors: [typeCollector] });
  const client = createLocalMetricsClient(collector, { logger: recordingLogger() });
  return { client, page: async () => parseMetrics(await collector.metricsText()) };
}

test('one declaration serves the sender and the collector', async () => {
  const client = createRecordingClient({ app: 'shop' });
  imports.report(client, { values: { rows_total: 5, seconds: 0.5 }, labels: { file: 'a' } });
  imports.report(client, [{ values: { rows_total: 2 }, labels: { file: 'a' } }]);
  expect(client.messages).toHaveLength(2);
  const page = await collectMessages(client.messages, { typeCollectors: [imports] });
  expect(page.value('import_rows_total', { file: 'a', app: 'shop' })).toBe(7);
  expect(page.value('import_seconds_bucket', { le: 1 })).toBe(1);
  expect(() => page.value('import_rows_total')).toThrow('2 samples');
});

test('label sets are at zero before any message, and an unknown field records nothing', async () => {
  const { client, page } = local(imports);
  imports.report(client, { values: { rows_total: 1, other: 1 } as any });
  expect(client.dropped).toBe(1);
  expect((await page()).samples).toEqual([
    { name: 'import_rows_total', labels: { file: 'none' }, value: 0 },
  ]);
});

test('gauges carry their time, and are removed or zeroed when it runs out', async () => {
  vi.useFakeTimers({ toFake: ['performance', 'Date'], now: 1_700_000_000_000 });
  const { client, page } = local(imports);
  imports.report(client, { values: { backlog: 4, speed: 9 } });
  vi.advanceTimersByTime(59_000);
  expect((await page()).text).toMatch(
    /\nimport_backlog 4\n[\s\S]*\nimport_speed 9 1700000000000\n/,
  );
  vi.advanceTimersByTime(2000);
  expect((await page()).value('import_backlog')).toBeUndefined();
  expect((await page()).find('import_speed')).toMatchObject([
    { value: 0, timestamp: 1_700_000_061_000 },
  ]);
});

test("with a ttl, all of a collector's data expires", async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const metrics = {
    runs_total: { type: 'counter', help: '' },
    time: { type: 'summary', help: '' },
  } as const;
  const cron = defineInstrumentation({ type: 'cron', ttl: '10s', metrics });
  const { client, page } = local(cron);
  cron.report(client, { values: { runs_total: 3, time: 1 } });
  vi.advanceTimersByTime(11_000);
  cron.report(client, { values: { runs_total: 1 } });
  expect((await page()).samples).toEqual([{ name: 'cron_runs_total', labels: {}, value: 1 }]);
  vi.advanceTimersByTime(11_000);
  expect((await page()).samples).toEqual([]);
});

test('a periodic instrumentation outlives a failed reading, and stops', async () => {
  const client = createRecordingClient();
  const logger = recordingLogger();
  let backlog = 0;
  const read = async () => {
    if (++backlog === 2) throw new Error('No.');
    return { values: { backlog } };
  };
  const stop = imports.start(client, read, { interval: 1, logger });
  await eventually(() => client.messages.length >= 2);
  await stop();
  const readings = backlog;
  await new Promise((resolve) => setTimeout(resolve, 20));
  expect(backlog).toBe(readings);
  expect(client.messages.slice(0, 2).map(({ values }) => values)).toEqual([
    { backlog: 1 },
    { backlog: 3 },
  ]);
  expect(logger.warnings).toHaveLength(1);
});

test('a type collector can replace a built-in one', async () => {
  const web = defineTypeCollector({
    type: 'web',
    metrics: { visits_total: { type: 'counter', help: 'Visits.' } },
    collect: (message, { visits_total }) =>
      visits_total.increment(1, { status: String(message.status) }),
  });
  const page = await collectMessages([{ type: 'web', status: 200 }], { typeCollectors: [web] });
  expect(page.samples).toEqual([{ name: 'visits_total', labels: { status: '200' }, value: 1 }]);
});

test.each([
  [{ 'a-b': { type: 'gauge', help: '' } }, /name is "a-b"/],
  [{ a: { type: 'meter', help: '' } }, /a: type is "meter"/],
  [{ a: { type: 'gauge', help: '', tll: 1 } }, /"tll" is not an option/],
  [{ a: { type: 'summary', help: '', quantiles: [2] } }, /from 0 to 1/],
])('a faulty declaration is refused by name', (metrics, message) => {
  expect(() => defineInstrumentation({ type: 't', metrics: metrics as any })).toThrow(message);
});
