import { createLocalMetricsClient, createMetricsCollector } from '@sluiceway/metrics-exporter';
import { collectMessages, parseMetrics } from '@sluiceway/metrics-exporter/testing';
import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { recordingLogger } from './helpers.js';

afterEach(() => vi.useRealTimers());

function local(options = {}) {
  const logger = recordingLogger();
  const collector = createMetricsCollector({ logger, ...options });
  const client = createLocalMetricsClient(collector, { logger });
  return { collector, client, page: async () => parseMetrics(await collector.metricsText()) };
}

test('counters add and subtract; gauges are set, stepped and removed', async () => {
  const { client, page } = local();
  const counter = client.counter('c', 'A counter');
  counter.observe(5);
  counter.increment();
  counter.decrement(2);
  counter.observe(-1);
  const gauge = client.gauge('g', 'A gauge');
  gauge.observe(9, { a: 1 });
  gauge.observe(4, { a: 1 });
  gauge.decrement(3, { a: 2 });
  gauge.observe(1, { a: 3 });
  gauge.remove({ a: '3' });
  expect((await page()).text).toBe(
    '# HELP c A counter\n# TYPE c counter\nc 3\n' +
      '# HELP g A gauge\n# TYPE g gauge\ng{a="1"} 4\ng{a="2"} -3\n',
  );
});

test('the first good message of a name fixes its type', async () => {
  const { client, page } = local();
  client.send({ type: 'gauge', name: 'n', value: 'text' });
  client.send({ type: 'counter', name: 'n', value: 1 });
  client.send({ type: 'gauge', name: 'n', value: 5 });
  client.summary('s', '').increment();
  expect([(await page()).value('n'), client.dropped]).toEqual([6, 2]);
});

test("a histogram has Ruby's default bounds, inclusive and spelt Ruby's way", async () => {
  const page = await collectMessages(
    [5, null, '0.3', 11].map((value) => ({ type: 'histogram', name: 'h', value })),
  );
  expect(
    page
      .find('h_bucket')
      .map(({ labels, value }) => `${labels.le}=${value}`)
      .join(' '),
  ).toBe('0.005=1 0.01=1 0.025=1 0.05=1 0.1=1 0.25=1 0.5=2 1=2 2.5=2 5.0=3 10.0=3 +Inf=4');
  expect([page.value('h_count'), page.value('h_sum')]).toEqual([4, 16.3]);
});

test("a message's own buckets are sorted and keep their spelling", async () => {
  const { client, page } = local();
  client.send('{"type":"histogram","name":"h","value":2,"opts":{"buckets":[5,1.0,2.5,5]}}');
  expect((await page()).find('h_bucket').map(({ labels }) => labels.le)).toEqual([
    '1.0',
    '2.5',
    '5',
    '+Inf',
  ]);
});

test("a summary's quantiles are exact", async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.integer(), { minLength: 1, size: 'medium' }), async (values) => {
      const page = await collectMessages(
        values.map((value) => ({ type: 'summary', name: 's', value })),
      );
      const sorted = values.toSorted((a, b) => a - b);
      expect(page.find('s').map(({ labels, value }) => [labels.quantile, value])).toEqual(
        [0.99, 0.9, 0.5, 0.1, 0.01].map((q) => [`${q}`, sorted[Math.ceil(values.length * q) - 1]]),
      );
    }),
    { numRuns: 20 },
  );
});

test('a summary covers the last two windows, and keeps its quantiles while idle', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const { client, page } = local();
  const summary = client.summary('s', '', { quantiles: [0, 1] });
  const range = async (key: string) => (await page()).find('s', { key }).map(({ value }) => value);
  summary.observe(1, { key: 'busy' });
  summary.observe(7, { key: 'quiet' });
  vi.advanceTimersByTime(3_600_000);
  expect(await range('busy')).toEqual([1, 1]);
  summary.observe(2, { key: 'busy' });
  expect(await range('busy')).toEqual([1, 2]);
  vi.advanceTimersByTime(121_000);
  summary.observe(3, { key: 'busy' });
  expect([await range('busy'), await range('quiet')]).toEqual([[2, 3], []]);
  expect((await page()).value('s_sum', { key: 'quiet' })).toBe(7);
});

test('a summary of very many values estimates from all of them', async () => {
  const { client, page } = local();
  const summary = client.summary('s', '');
  for (let n = 0; n < 40_000; n++) summary.observe(n);
  expect((await page()).value('s_count')).toBe(40_000);
  expect(Math.abs((await page()).value('s', { quantile: 0.5 })! - 20_000)).toBeLessThan(2000);
});

test('any label value comes back from the page as it was sent', async () => {
  const value = fc.oneof(fc.constant('a"b\\c\nd'), fc.string({ unit: 'binary', minLength: 1 }));
  await fc.assert(
    fc.asyncProperty(value, async (text) => {
      const message = { type: 'gauge', name: 'g', help: text, keys: { text }, value: 1 };
      expect((await collectMessages([message])).samples).toEqual([
        { name: 'g', labels: { text }, value: 1 },
      ]);
    }),
    { numRuns: 50 },
  );
});

test('label sets that Prometheus cannot tell apart are one series', async () => {
  const { client, page } = local({ labels: { env: 'test' } });
  const counter = client.counter('c', '');
  counter.increment(1, { status: 200, path: '\ud800' });
  counter.increment(1, { path: '\udfff', status: '200' });
  counter.increment(1, { path: '\ufffd', status: 200, empty: '', none: null, env: 'test' });
  counter.increment(1, { a: '1,b:2' });
  counter.increment(1, { a: '1', b: '2' });
  expect((await page()).text.split('\n').slice(2)).toEqual([
    'c{env="test",status="200",path="\ufffd"} 3',
    'c{env="test",a="1,b:2"} 1',
    'c{env="test",a="1",b="2"} 1',
    '',
  ]);
});

test('keys win over custom labels, and those over global ones', async () => {
  const message = {
    type: 'gauge',
    name: 'g',
    value: 1,
    keys: { a: 'k' },
    custom_labels: { a: 'c', b: 'c' },
  };
  const page = await collectMessages([message], {
    prefix: 'p_',
    labels: { a: 'g', b: 'g', c: 'g' },
  });
  expect(page.samples).toEqual([{ name: 'p_g', labels: { a: 'k', b: 'c', c: 'g' }, value: 1 }]);
});

test('__proto__ is a name like any other', async () => {
  const { client, page } = local();
  client.send(
    '{"type":"gauge","name":"__proto__","keys":{"__proto__":"x"},"custom_labels":{},"value":1}',
  );
  expect((await page()).text).toContain('\n__proto__{__proto__="x"} 1\n');
});

test('no two metrics print the same name, and a built-in type is never locked out', async () => {
  const { client, page } = local();
  client.summary('s', '').observe(1);
  client.counter('s_count', '').increment(9);
  client.counter('hutch_jobs_total', '').increment(10, { job_name: 'A' });
  client.histogram('hutch_job_duration_seconds', '').observe(1);
  client.send({ type: 'hutch', name: 'A', success: true, duration: 2 });
  expect(client.dropped).toBe(1);
  expect(
    (await page()).samples
      .filter(({ labels }) => !labels.quantile)
      .map(({ name, value }) => [name, value]),
  ).toEqual([
    ['s_sum', 1],
    ['s_count', 1],
    ['hutch_jobs_total', 11],
    ['hutch_job_duration_seconds', 2],
  ]);
});
