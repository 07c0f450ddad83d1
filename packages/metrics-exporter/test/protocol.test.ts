import { setImmediate as nextTurn } from 'node:timers/promises';
import { eventually } from '@sluiceway/harness';
import { startCollectorServer } from '@sluiceway/metrics-exporter';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { resolveCollectorSettings } from '../src/server/collector-settings.js';
import {
  chunk,
  increment,
  LOOPBACK,
  openCollector,
  openSocket,
  RUBY_HEAD,
  rubyRequest,
  sendChunks,
} from './helpers.js';

const hit = increment('hits');

describe('paths', () => {
  test('an empty collector answers ping, shows its own metrics and is not yet working', async () => {
    const { url, scrape } = await openCollector({ prefix: 'ruby_', labels: { env: 'test' } });
    const ping = await fetch(`${url}/ping`);
    expect(await ping.text()).toBe('PONG');
    expect(ping.headers.get('content-type')).toBe('text/plain; charset=utf-8');
    expect((await fetch(`${url}/other`)).status).toBe(404);
    const page = await scrape();
    for (const name of ['working', 'metrics_total', 'bad_metrics_total', 'sessions_total']) {
      expect(page.value(`ruby_collector_${name}`, { env: 'test' })).toBe(0);
    }
    expect(page.value('ruby_collector_rss')).toBeGreaterThan(1e6);
  });

  test.each([
    ['deflate, gzip', 'gzip'],
    ['identity', null],
    ['gzip;q=0', null],
  ])('Accept-Encoding %s gives the encoding %s', async (accepted, encoding) => {
    const { url, port } = await openCollector();
    await sendChunks(port, [hit]);
    const response = await fetch(`${url}/metrics?x=1`, {
      headers: { 'accept-encoding': accepted },
    });
    expect(response.headers.get('content-encoding')).toBe(encoding);
    expect(await response.text()).toMatch(/collector_working 1\n[\s\S]*\nhits 1\n$/);
  });

  test('a body with a length may hold lines of JSON, of any total size', async () => {
    const { url, scrape } = await openCollector();
    const body = `${`${hit}\n`.repeat(2000)}{"type":"counter","name":"cut\n${hit}`;
    expect(await (await fetch(`${url}/send-metrics`, { method: 'POST', body })).text()).toBe('OK');
    const page = await scrape();
    expect([page.value('hits'), page.value('collector_bad_metrics_total')]).toEqual([2001, 1]);
  });

  test('the defaults are those of the Ruby server', () => {
    expect(resolveCollectorSettings({})).toMatchObject({
      address: { host: 'localhost', port: 9394 },
      timeoutMs: 2000,
      realm: 'Prometheus Exporter',
      maxMessageBytes: 65_536,
    });
    for (const host of ['ALL', 'ANY']) {
      expect(resolveCollectorSettings({ host }).address.host).toBeUndefined();
    }
  });

  test('a port that is taken is named', async () => {
    const { port } = await openCollector();
    await expect(startCollectorServer({ ...LOOPBACK, port })).rejects.toMatchObject({
      code: 'LISTEN_FAILED',
      message: expect.stringContaining(`127.0.0.1:${port}`),
    });
  });
});

describe('the stream', () => {
  test('messages that share a chunk or span two are all counted', async () => {
    const { port, scrape } = await openCollector();
    const answer = await sendChunks(port, [hit + hit + hit, hit.slice(0, 30), hit.slice(30)]);
    expect(answer).toMatch(/^HTTP\/1.1 200 [\s\S]*\r\n\r\nOK$/);
    const page = await scrape();
    expect([page.value('hits'), page.value('collector_bad_metrics_total')]).toEqual([4, 0]);
  });

  test('messages count on arrival, and stay when the sender vanishes', async () => {
    const { port, scrape } = await openCollector();
    const { socket } = await openSocket(port);
    socket.write(Buffer.concat([Buffer.from(RUBY_HEAD), chunk(hit), chunk(hit).subarray(0, 40)]));
    await eventually(async () => (await scrape()).value('hits') === 1);
    socket.resetAndDestroy();
    await eventually(async () => (await scrape()).value('collector_bad_metrics_total') === 1);
    expect((await scrape()).value('hits')).toBe(1);
  });

  test('a sender that closes without reading the answer loses nothing', async () => {
    const { port, scrape } = await openCollector();
    const { socket } = await openSocket(port);
    socket.write(rubyRequest(Array(5000).fill(hit)), () => socket.destroy());
    await eventually(async () => (await scrape()).value('hits') === 5000);
  });

  test.each([
    ['text', 'hello'],
    ['invalid JSON', '{"type":counter}'],
    ['an open string', '{"type":"counter","name":"x'],
    ['an open object', '{"type":"counter","keys":{'],
    ['a missing value', '{"type":"counter","keys":'],
    ['no name', '{"type":"counter","value":1}'],
    ['an unknown type', '{"type":"meter","name":"m","value":1}'],
    ['a gauge named like a counter', '{"type":"gauge","name":"g_total","value":1}'],
    ['a name with a line end', increment('a\nb')],
    ['a bad label name', increment('hits', { 'a b': 1 })],
    ['the label __name__', increment('hits', { __name__: 'x' })],
    ['labels that are no object', increment('hits', ['a'])],
    ['labels that are too long', increment('hits', { a: 'x'.repeat(5000) })],
    ['an infinite value', '{"type":"counter","name":"hits","value":1e999}'],
    ["the collector's own name", increment('collector_rss')],
    ['a label le', '{"type":"histogram","name":"h","keys":{"le":1},"value":1}'],
    ['buckets of text', '{"type":"histogram","name":"h","opts":{"buckets":["a"]},"value":1}'],
    ['a web message without labels', '{"type":"web","status":200}'],
    ['a message over the cap', increment('hits', { a: 'x'.repeat(200_000) })],
  ])('%s is counted and skipped, and costs no other message', async (_, bad) => {
    const { port, scrape, logger } = await openCollector();
    await sendChunks(port, [hit, bad, hit, hit, bad, hit]);
    const page = await scrape();
    expect(page.samples.filter(({ name }) => !name.startsWith('collector_'))).toEqual([
      { name: 'hits', labels: {}, value: 4 },
    ]);
    expect(page.value('collector_bad_metrics_total')).toBe(2);
    expect(page.value('collector_metrics_total')).toBe(6);
    expect(logger.warnings).toHaveLength(1);
  });

  test('broken framing ends the request and keeps what came before', async () => {
    const { port, scrape } = await openCollector();
    const { socket, answered } = await openSocket(port);
    socket.write(`${RUBY_HEAD}${chunk(hit)}zz\r\n`);
    expect(await answered).toMatch(/^HTTP\/1.1 400 /);
    expect((await scrape()).value('hits')).toBe(1);
  });

  test('bytes that are not HTTP are refused', async () => {
    const { port } = await openCollector();
    const { socket, answered } = await openSocket(port);
    socket.write('hello there\r\n\r\n');
    expect(await answered).toMatch(/^HTTP\/1.1 400 /);
  });

  const text = fc.string({ unit: fc.constantFrom(...'a"\\{}:,\n\r é€😀') });
  const good = fc.oneof(
    text.map((value) => increment('hits', { value })),
    fc
      .tuple(text, fc.nat(9))
      .map(([name, duration]) => JSON.stringify({ type: 'sidekiq', name, queue: 'q', duration })),
    text.map((type) => JSON.stringify({ type: 'process', metric_labels: { type }, rss: 1 })),
  );
  const cut = (bytes: Buffer, cuts: number[]) => {
    const at = [...new Set([0, ...cuts.map((n) => n % bytes.length), bytes.length])];
    at.sort((a, b) => a - b);
    return at.slice(1).map((end, index) => bytes.subarray(at[index], end));
  };
  async function pageAfter(writes: Buffer[]) {
    const { port, scrape, close } = await openCollector();
    const { socket, answered } = await openSocket(port);
    for (const bytes of writes) {
      await new Promise((done) => socket.write(bytes, done));
      // The collector reads once a turn, so each write arrives alone.
      await nextTurn();
      await nextTurn();
    }
    await answered;
    const page = await scrape().finally(close);
    return page.samples.filter(({ name }) => name !== 'collector_rss');
  }

  test("Ruby's bytes give the same page wherever the network cuts them", async () => {
    const bad = fc.tuple(good, fc.nat()).map(([json, n]) => json.slice(0, 1 + (n % json.length)));
    const chunks = fc.array(fc.oneof(good, good, bad), { minLength: 1, maxLength: 12 });
    await fc.assert(
      fc.asyncProperty(chunks, fc.array(fc.nat(), { size: 'medium' }), async (all, cuts) => {
        const request = rubyRequest(all);
        expect(await pageAfter(cut(request, cuts))).toEqual(await pageAfter([request]));
      }),
      { numRuns: 40 },
    );
  });

  test('messages give the same page however a proxy chunks them again', async () => {
    const messages = fc.array(good, { minLength: 1, maxLength: 12 });
    await fc.assert(
      fc.asyncProperty(messages, fc.array(fc.nat(), { size: 'medium' }), async (all, cuts) => {
        const again = rubyRequest(cut(Buffer.from(all.join('')), cuts));
        const page = await pageAfter([again]);
        expect(page).toEqual(await pageAfter([rubyRequest(all)]));
        expect(page.find(({ name }) => name === 'collector_bad_metrics_total')?.value).toBe(0);
      }),
      { numRuns: 40 },
    );
  });

  test('an inner object with a type, alone in its chunk, stays part of its message', async () => {
    const { port, scrape } = await openCollector();
    await sendChunks(port, ['{"type":"process","metric_labels":', '{"type":"web"}', ',"rss":7}']);
    const page = await scrape();
    expect(page.value('rss', { type: 'web' })).toBe(7);
    expect(page.value('collector_metrics_total')).toBe(1);
  });
});

describe('caps', () => {
  test('series past the cap are dropped and counted, and the others carry on', async () => {
    const { port, scrape } = await openCollector({ maxSeries: 2 });
    await sendChunks(
      port,
      [1, 2, 3, 4, 1].map((n) => increment('hits', { n })),
    );
    const page = await scrape();
    expect(page.find('hits').map(({ value }) => value)).toEqual([2, 1]);
    expect(page.value('collector_dropped_samples_total')).toBe(2);
  });

  test('a sender past the cap is refused until another leaves, and scrapes go on', async () => {
    const { port, scrape } = await openCollector({ maxConnections: 1 });
    const first = await openSocket(port);
    first.socket.write(RUBY_HEAD);
    await eventually(async () => (await scrape()).value('collector_sessions_total') === 1);
    expect(await sendChunks(port, [hit])).toMatch(/^HTTP\/1.1 503 /);
    first.socket.end();
    await first.answered;
    expect(await sendChunks(port, [hit])).toMatch(/^HTTP\/1.1 200 /);
    const page = await scrape();
    expect([page.value('hits'), page.value('collector_refused_sessions_total')]).toEqual([1, 1]);
  });

  test('a large page lets other work run while it is made, and gives up at the timeout', async () => {
    const fill = async (timeout: string) => {
      const server = await openCollector({ timeout });
      for (let n = 0; n < 30_000; n++) server.collector.process(increment('hits', { n }));
      return server;
    };
    const { collector } = await fill('1m');
    let finished = false;
    const text = Promise.resolve(collector.metricsText()).finally(() => {
      finished = true;
    });
    await nextTurn();
    expect(finished).toBe(false);
    collector.process(increment('hits', { n: 29_999 }));
    expect(await text).toContain('hits{n="29999"} 2\n');

    const page = await (await fill('1ms')).scrape();
    expect([page.value('collector_working'), page.find('hits')]).toEqual([0, []]);
  });
});

describe('a custom collector', () => {
  test('gets each chunk as text, and its faults are counted', async () => {
    const seen: string[] = [];
    const collector = {
      process(text: string) {
        if (text === 'bad') throw new Error('No.');
        seen.push(text);
      },
      metricsText: () => `seen ${seen.length}`,
    };
    const { port, scrape } = await openCollector({ collector, maxMessageBytes: 64 });
    await sendChunks(port, ['one {', 'bad', 'x'.repeat(150), 'twö']);
    expect(seen).toEqual(['one {', 'twö']);
    const page = await scrape();
    expect([page.value('seen'), page.value('collector_bad_metrics_total')]).toEqual([2, 2]);
  });

  test('that cannot make its page leaves the own metrics', async () => {
    const metricsText = () => Promise.reject(new Error('No.'));
    const { scrape } = await openCollector({ collector: { process() {}, metricsText } });
    expect((await scrape()).value('collector_working')).toBe(0);
  });
});
