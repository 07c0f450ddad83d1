import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { deferred, eventually, startRedis } from '@sluiceway/harness';
import {
  createHttpMetrics,
  createMetricsHandler,
  type HttpMetrics,
  renderMetrics,
} from '@sluiceway/metrics-exporter';
import {
  collectMessages,
  createRecordingClient,
  parseMetrics,
} from '@sluiceway/metrics-exporter/testing';
import { createRedis } from '@sluiceway/redis';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { Registry } from 'prom-client';
import { describe, expect, onTestFinished, test } from 'vitest';
import { queueSeconds } from '../src/http/queue-time.js';
import { stripIds } from '../src/http/route.js';
import { recordingLogger, scrape } from './helpers.js';

type Work = (id: string) => unknown;

/** Each serves GET /api/users/:user by doing `work`, and 404 for all else. */
const FRAMEWORKS: Record<
  string,
  (http: HttpMetrics, work: Work) => RequestListener | Promise<RequestListener>
> = {
  'node:http': (http, work) => (request, response) =>
    http.middleware(request, response, async () => {
      const id = /^\/api\/users\/(\w+)/.exec(request.url!)?.[1];
      try {
        if (id === undefined) response.statusCode = 404;
        else await work(id);
      } catch {
        response.statusCode = 500;
      }
      response.end();
    }),
  Express: (http, work) => {
    const api = express.Router().get('/users/:user', async (request: any, response: any) => {
      await work(request.params.user);
      response.end();
    });
    return express()
      .use(http.middleware)
      .use('/api', api)
      .use((_e: any, _q: any, response: any, _next: any) => response.status(500).end());
  },
  Fastify: async (http, work) => {
    const app = fastify().addHook('onRequest', http.fastify);
    app.get('/api/users/:user', async (request: any) => `${await work(request.params.user)}`);
    await app.ready();
    return app.routing;
  },
  Hono: (http, work) => {
    const app = new Hono().use(http.hono).onError((_, c) => c.text('', 500));
    app.get('/api/users/:user', async (c) => c.text(`${await work(c.req.param('user'))}`));
    return getRequestListener(app.fetch, { overrideGlobalObjects: false });
  },
};

async function serve(listener: RequestListener) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as any).port}`;
}

async function open(framework: string, work: Work = () => {}, options = {}) {
  const registry = new Registry();
  const http = createHttpMetrics({ registry, logger: recordingLogger(), ...options });
  onTestFinished(http.close);
  const origin = await serve(await FRAMEWORKS[framework]!(http, work));
  const get = async (path: string, init?: RequestInit) => (await fetch(origin + path, init)).text();
  const pageAfter = (requests: number) =>
    eventually(async () => {
      const page = parseMetrics(await renderMetrics({ registry }));
      const counted = page
        .find('sluiceway_http_requests_total')
        .reduce((sum, { value }) => sum + value, 0);
      return counted === requests && page;
    });
  return { http, registry, get, pageAfter };
}

describe.each(Object.keys(FRAMEWORKS))('%s', (framework) => {
  const route = framework === 'node:http' ? '/api/users/:id' : '/api/users/:user';

  test('requests are counted and timed by route, method and status', async () => {
    const work = (id: string) =>
      id === '0' ? Promise.reject(new Error('No.')) : new Promise((done) => setTimeout(done, 15));
    const requestLabels = ({ header }: any) => ({ app: header('X-App') });
    const { get, pageAfter } = await open(framework, work, { requestLabels });
    const headers = { 'x-app': 'ios', 'x-request-start': `t=${(Date.now() - 5000) / 1000}` };
    await get('/api/users/1?q=secret', { headers });
    await get('/api/users/2', { headers });
    await get('/api/users/0');
    await get('/wp-admin', { method: 'DELETE' });
    const page = await pageAfter(4);
    expect(
      page.find('sluiceway_http_requests_total').map(({ labels, value }) => [labels, value]),
    ).toEqual([
      [{ route, method: 'GET', status: '200', app: 'ios' }, 2],
      [{ route, method: 'GET', status: '500' }, 1],
      [{ route: 'unmatched', method: 'DELETE', status: '404' }, 1],
    ]);
    expect(
      page.value('sluiceway_http_request_duration_seconds_sum', { route, status: 200 }),
    ).toSatisfy((s) => s > 0.02 && s < 25);
    expect(page.value('sluiceway_http_request_queue_duration_seconds_sum')).toSatisfy(
      (s) => s >= 9.9 && s < 100,
    );
  });

  test("time in the application's own clients goes to the request that spent it", async () => {
    const db = { query: (ms: number) => new Promise((done) => setTimeout(done, ms)) };
    const cache = { get: (done: () => void) => void setTimeout(done, 10) };
    const work = (id: string) =>
      id === '1' ? db.query(30) : new Promise<void>((done) => cache.get(done));
    const requestLabels = ({ url }: any) => ({ url });
    const { http, get, pageAfter } = await open(framework, work, { requestLabels });
    http.timeCalls('sql', db, ['query']);
    http.timeCalls('redis', cache, ['get']);
    await Promise.all([get('/api/users/1'), get('/api/users/2'), db.query(1)]);
    const page = await pageAfter(2);
    expect(page.find('sluiceway_http_request_sql_duration_seconds_sum')).toMatchObject([
      { labels: { url: '/api/users/1' }, value: expect.toSatisfy((s: number) => s > 0.02) },
    ]);
    expect(page.find('sluiceway_http_request_redis_duration_seconds_count')).toMatchObject([
      { labels: { url: '/api/users/2' }, value: 1 },
    ]);
  });
});

test("with a client, requests reach a collector as web messages, with Sluiceway's Redis calls", async () => {
  const server = await startRedis();
  const redis = createRedis({ url: server.url, timeout: '30s' });
  onTestFinished(() => redis.close().then(server.stop));
  const client = createRecordingClient();
  const work = () => Promise.all([redis.command('PING'), redis.command('PING')]);
  const { get } = await open('Express', work, { client, labels: { app: 'shop' } });
  await get('/api/users/1');
  await eventually(() => client.messages.length === 1);
  expect(client.messages).toMatchObject([{ timings: { redis: { calls: 2 } }, queue_time: null }]);
  const page = await collectMessages(client.messages);
  expect(
    page.value('http_requests_total', { route: '/api/users/:user', status: 200, app: 'shop' }),
  ).toBe(1);
  expect(page.value('http_request_redis_duration_seconds_sum')).toBeGreaterThan(0);
});

test('a client that leaves, faulty labels, ignored paths and endless paths do no harm', async () => {
  const entered = deferred();
  const work = (id: string) => id === 'hang' && new Promise(() => entered.resolve());
  const { get, pageAfter } = await open('node:http', work, {
    maxRoutes: 2,
    ignore: ({ url }: any) => url.endsWith('health'),
    requestLabels: () => ({ 'no good': 1 }),
  });
  const leaving = new AbortController();
  const left = get('/api/users/hang', { signal: leaving.signal }).catch(() => {});
  await entered.promise;
  leaving.abort();
  await Promise.all([left, pageAfter(1)]);
  for (const name of ['health', 'ann', 'bob', 'cat']) await get(`/api/users/${name}`);
  const counted = (await pageAfter(4)).find('sluiceway_http_requests_total');
  expect(counted.map(({ labels, value }) => `${labels.route} ${labels.status} ${value}`)).toEqual([
    '/api/users/hang 499 1',
    '/api/users/ann 200 1',
    'other 200 2',
  ]);
});

test('the page can be mounted in an application', async () => {
  const { registry } = await open('Express');
  const origin = await serve(
    express().get('/internal/metrics', createMetricsHandler({ registry })),
  );
  expect(
    (await scrape(`${origin}/internal/metrics`)).value('sluiceway_http_dropped_samples_total'),
  ).toBe(0);
});

test.each([
  ['/users/42/posts/7?page=2', '/users/:id/posts/:id'],
  ['/a/123e4567-e89b-12d3-a456-426614174000/', '/a/:id/'],
  ['/a/507f1f77bcf86cd799439011.json', '/a/:id.json'],
  ['/a/01ARZ3NDEKTSV4RRFFQ69G5FAV', '/a/:id'],
  ['/a/ann%40example.com', '/a/:id'],
  ['/v2/oauth2/password-reset-requests', '/v2/oauth2/password-reset-requests'],
  ['http://example.com?a', '/'],
])('%s is the route %s', (url, route) => {
  expect(stripIds(url)).toBe(route);
});

test("the load balancer's time is read in each of its forms", () => {
  const at = Math.floor(Date.now() / 1000) - 100;
  const read = (name: string, value: string) =>
    queueSeconds((asked) => (asked === name ? value : undefined));
  const forms = [
    read('x-request-start', `t=${at}.250`),
    read('x-request-start', `${at}250`),
    read('x-queue-start', `t=${at}250000`),
    read('x-amzn-trace-id', `Root=1-${at.toString(16)}-abcdef012345678912345678`),
  ];
  for (const seconds of forms) expect(seconds).toSatisfy((s) => s > 99 && s < 130);
  for (const text of ['soon', `${at + 1000}`, '1000000000'])
    expect(read('x-request-start', text)).toBeUndefined();
});
