import { once } from 'node:events';
import { createServer, type Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { deferred, eventually, hasPrograms, spawnProgram, spawnScript } from '@sluiceway/harness';
import { createMetricsClient } from '@sluiceway/metrics-exporter';
import { expect, onTestFinished, test } from 'vitest';
import { resolveClientSettings } from '../src/client/client-settings.js';
import { chunk, openCollector, recordingLogger } from './helpers.js';

function openClient(port: number, options = {}) {
  const logger = recordingLogger();
  const client = createMetricsClient({
    host: '127.0.0.1',
    port,
    interval: 10,
    timeout: '1m',
    logger,
    ...options,
  });
  onTestFinished(() => client.close({ timeout: 0 }));
  return { client, logger };
}

/** A server that does what the test says with each whole request. */
async function openServer(onRequest: (socket: Socket, request: string) => void) {
  const server = createServer((socket) => {
    let request = '';
    socket.setEncoding('utf8').on('error', () => {});
    socket.on('data', (text) => {
      request += text;
      if (request.endsWith('\r\n0\r\n\r\n')) onRequest(socket, request);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return (server.address() as any).port as number;
}

test('the environment gives the address, and options win', () => {
  expect(resolveClientSettings({}, {})).toMatchObject({
    host: 'localhost',
    port: 9394,
    maxQueued: 10_000,
  });
  const env = { PROMETHEUS_EXPORTER_HOST: 'exporter', PROMETHEUS_EXPORTER_PORT: '1234' };
  expect(resolveClientSettings({}, env)).toMatchObject({ host: 'exporter', port: 1234 });
  expect(resolveClientSettings({ host: 'a', port: 1 }, env)).toMatchObject({ host: 'a', port: 1 });
  expect(resolveClientSettings({}, { PROMETHEUS_EXPORTER_PORT: 'tcp://10.0.0.1:99' }).port).toBe(
    99,
  );
  expect(() => resolveClientSettings({}, { PROMETHEUS_EXPORTER_PORT: 'x' })).toThrow(/PORT is "x"/);
  expect(() => resolveClientSettings({ host: 'http://a:secret@b' }, {})).toThrow('"http://***@b"');
});

test('a batch is one request with one message in each chunk, as the Ruby server needs', async () => {
  const seen = deferred<string>();
  const port = await openServer((socket, request) => {
    seen.resolve(request);
    socket.end('HTTP/1.1 200 OK\r\n\r\n');
  });
  const { client } = openClient(port, { labels: { app: 'shop', tier: 'a' } });
  client.gauge('g', 'Größe').observe(2, { k: 1 });
  client.send({ type: 'own', custom_labels: { tier: 'b' } });
  client.send('plain');
  const request = await seen.promise;
  expect(request).toMatch(/^POST \/send-metrics HTTP\/1.1\r\nTransfer-Encoding: chunked\r\n/);
  expect(request.slice(request.indexOf('\r\n\r\n') + 4)).toBe(
    `${[
      '{"type":"gauge","help":"Größe","name":"g","keys":{"k":1},"value":2,"custom_labels":{"app":"shop","tier":"a"}}',
      '{"type":"own","custom_labels":{"app":"shop","tier":"b"}}',
      'plain',
    ]
      .map(chunk)
      .join('')}0\r\n\r\n`,
  );
});

test.runIf(hasPrograms('ruby'))(
  "Ruby's WEBrick reads every message alone, up to the largest",
  async () => {
    const ruby = spawnProgram('ruby', [
      fileURLToPath(new URL('fixtures/webrick-server.rb', import.meta.url)),
    ]);
    onTestFinished(() => void ruby.kill());
    const { client } = openClient(Number((await ruby.line('port ')).slice(5)));
    const messages = [
      { a: 'x'.repeat(65_528) },
      ...Array.from({ length: 500 }, (_, n) => ({ n, text: 'é€😀' })),
    ];
    for (const message of messages) client.send(message);
    await client.close({ timeout: '1m' });
    await ruby.line('"n":499');
    expect(ruby.lines.slice(1).map((line) => JSON.parse(line))).toEqual(messages);
    expect(client.dropped).toBe(0);
  },
);

test('what cannot be sent is dropped and counted, never thrown', async () => {
  const { port, scrape } = await openCollector();
  const { client } = openClient(port);
  const circular: any = {};
  circular.self = circular;
  const gauge = client.gauge('g', '');
  gauge.observe(3);
  gauge.observe(Number.NaN);
  gauge.observe(1, { big: '€'.repeat(22_000) });
  client.counter('c', '').remove();
  for (const message of [circular, { n: 1n }, '', undefined]) client.send(message);
  await client.close({ timeout: '1m' });
  gauge.observe(4);
  expect(client.dropped).toBe(8);
  expect((await scrape()).value('g')).toBe(3);
});

test('a burst is delivered or counted as dropped, oldest first, with one warning', async () => {
  const { port, scrape } = await openCollector();
  const { client, logger } = openClient(port);
  const counter = client.counter('hits', '');
  for (let n = 0; n < 50_000; n++) counter.increment(1, { half: n < 25_000 ? 'old' : 'new' });
  await client.flush();
  expect((await scrape()).find('hits')).toMatchObject([{ labels: { half: 'new' }, value: 10_000 }]);
  expect(client.dropped).toBe(40_000);
  expect(logger.warnings).toHaveLength(1);
});

test('messages wait while the collector refuses them, and then arrive in order', async () => {
  const requests: string[] = [];
  const port = await openServer((socket, request) => {
    socket.end(`HTTP/1.1 ${requests.push(request) < 3 ? 503 : 200} X\r\n\r\n`);
  });
  const { client } = openClient(port);
  client.send('first');
  await eventually(() => requests.length > 0);
  client.send('second');
  await client.close({ timeout: '1m' });
  expect(
    requests
      .slice(2)
      .join('')
      .match(/first|second/g),
  ).toEqual(['first', 'second']);
  expect(client.dropped).toBe(0);
});

test('the client reconnects to a collector that has restarted', async () => {
  const first = await openCollector();
  const { client, logger } = openClient(first.port);
  await first.close();
  client.counter('hits', '').increment();
  await eventually(() => logger.warnings.length > 0);
  const second = await openCollector({ port: first.port });
  await eventually(async () => (await second.scrape()).value('hits') === 1);
  expect(client.dropped).toBe(0);
});

test('a batch whose answer is lost is counted as dropped, and not sent twice', async () => {
  let requests = 0;
  const port = await openServer((socket) => {
    requests++;
    socket.destroy();
  });
  const { client } = openClient(port);
  client.send('one');
  client.send('two');
  await client.close({ timeout: '1m' });
  expect([requests, client.dropped]).toEqual([1, 2]);
});

test('closing gives up at its deadline on a collector that is silent or refuses', async () => {
  const silent = await openServer(() => {});
  const refusing = await openServer((socket) => socket.end('HTTP/1.1 503 X\r\n\r\n'));
  for (const port of [silent, refusing]) {
    const { client } = openClient(port);
    client.send('one');
    const startedAt = performance.now();
    await client.close({ timeout: 50 });
    expect(performance.now() - startedAt).toBeLessThan(20_000);
    expect(client.dropped).toBe(1);
  }
});

test('a script that counts once and ends is heard, and is not held by a refusing collector', async () => {
  const { port, scrape } = await openCollector();
  const refusing = await openServer((socket) => socket.end('HTTP/1.1 503 X\r\n\r\n'));
  const run = async (to: number, args: string[]) => {
    const env = { PROMETHEUS_EXPORTER_HOST: '127.0.0.1', PROMETHEUS_EXPORTER_PORT: String(to) };
    const child = await spawnScript(new URL('fixtures/cron-script.ts', import.meta.url), args, {
      env,
    });
    return (await child.exited).code;
  };
  expect(await Promise.all([run(port, ['close']), run(port, []), run(refusing, [])])).toEqual([
    0, 0, 0,
  ]);
  expect((await scrape()).value('runs_total')).toBe(2);
});
