import { once } from 'node:events';
import { createServer, get as httpGet } from 'node:http';
import { serve } from '@hono/node-server';
import { createDashboard, serveDashboard } from '@sluiceway/dashboard';
import { startRedis } from '@sluiceway/harness';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { startRig, visitor } from './rig.js';

const server = await startRedis();
afterAll(() => server.stop());

const credentials = { username: 'ops', password: 'pässword:1' };
const basic = (pair: string) => ({
  authorization: `Basic ${Buffer.from(pair).toString('base64')}`,
});
const signedIn = basic('ops:pässword:1');
const PAUSE = { do: 'queue.pause', queue: 'mail' };
const pausedIn = async ({ admin }) =>
  (await admin.stats()).queues.filter((queue) => queue.paused).length;

test('refuses to start without authentication, unless it is bound to loopback', async () => {
  const { redis, engine } = await startRig(server.url);
  expect(() => createDashboard(redis, { engine })).toThrow(/pass authenticate or credentials/);
  await expect(serveDashboard(redis, { engine, host: '0.0.0.0', port: 0 })).rejects.toThrow(
    /host is "0.0.0.0"/,
  );
});

test('names the option that cannot be used, and never a password', async () => {
  const { redis, engine, url } = await startRig(server.url);
  const make = (options) => () => createDashboard(redis, { engine, credentials, ...options });
  expect(make({ credentials: { username: 'ops', password: undefined } })).toThrow(
    /password is missing/,
  );
  expect(make({ credentials: 'ops:secret' })).toThrow(/the options are text/);
  expect(make({ basePath: 'admin' })).toThrow(/basePath is "admin"/);
  expect(make({ readonly: true })).toThrow(/"readonly" is not an option/);
  expect(make({ mask: 'token' })).toThrow(/mask is "token"/);
  expect(make({ engine: undefined })).toThrow(/engine is not an engine/);
  const taken = serveDashboard(redis, { engine, port: Number(new URL(url).port) });
  await expect(taken).rejects.toMatchObject({ code: 'LISTEN_FAILED' });
});

test('on loopback, it answers only to a loopback Host header', async () => {
  const { url } = await startRig(server.url);
  const statusFor = async (host) => {
    const [response] = await once(httpGet(url, { headers: { host } }), 'response');
    return response.resume().statusCode;
  };
  for (const host of ['localhost:9000', '127.0.0.1', '[::1]:80'])
    expect(await statusFor(host)).toBe(200);
  for (const host of ['other.example', '127.0.0.1.example', 'localhost.example', 'not a host'])
    expect(await statusFor(host)).toBe(403);
});

test('refuses pages and changes without the right credentials', async () => {
  const { url, engine } = await startRig(server.url, { credentials });
  for (const headers of [
    {},
    basic('ops:wrong'),
    basic('other:pässword:1'),
    { authorization: 'Basic !' },
  ]) {
    const page = await fetch(url, { headers });
    expect([page.status, page.headers.get('www-authenticate')]).toEqual([
      401,
      expect.stringContaining('Basic'),
    ]);
    expect((await visitor(url, headers).post(PAUSE)).status).toBe(401);
  }
  expect(await pausedIn(engine)).toBe(0);
  expect((await visitor(url, signedIn).post(PAUSE)).status).toBe(200);
  expect(await visitor(url, signedIn).read('changes')).toContain(
    'Paused queue "mail". ops Dashboard',
  );
});

test('the hook admits, refuses, redirects or allows only reading', async () => {
  const answers = {
    admin: () => 'admin',
    viewer: () => ({ name: 'viewer', readOnly: true }),
    stranger: () => Response.redirect('http://localhost/login'),
    nameless: () => ({}),
    refused: () => false,
    broken: () => Promise.reject(new Error('secret detail')),
  };
  const { url, engine } = await startRig(server.url, {
    authenticate: ({ headers }) => answers[headers.get('x-user')!](),
  });
  const as = (user) => visitor(url, { 'x-user': user });
  const redirect = await fetch(url, { headers: { 'x-user': 'stranger' }, redirect: 'manual' });
  expect(redirect.headers.get('location')).toBe('http://localhost/login');
  for (const user of ['viewer', 'nameless', 'refused'])
    expect((await as(user).post(PAUSE)).status).toBe(403);
  expect(await (await as('broken').post(PAUSE)).text()).toBe('Internal error');
  expect(await as('viewer').read()).toContain('viewer read-only');
  expect(await pausedIn(engine)).toBe(0);
  await as('admin').post(PAUSE);
  expect(await pausedIn(engine)).toBe(1);
});

test('a change needs a POST from the same origin', async () => {
  const { url, engine, post, get } = await startRig(server.url);
  const { origin } = new URL(url);
  const foreign = [
    {},
    { 'sec-fetch-site': 'cross-site', origin },
    { 'sec-fetch-site': 'same-site' },
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
  ];
  for (const headers of foreign) expect((await post(PAUSE, '', headers)).status).toBe(403);
  await get(`?${new URLSearchParams(PAUSE)}`);
  expect((await fetch(url, { method: 'PUT' })).status).toBe(405);
  expect((await post({ ...PAUSE, padding: 'x'.repeat(140_000) })).status).toBe(413);
  expect(await pausedIn(engine)).toBe(0);
  expect((await post(PAUSE, '', { origin })).status).toBe(200);
  expect(await pausedIn(engine)).toBe(1);
});

test('read-only mode shows no form and takes none', async () => {
  const { engine, post, get } = await startRig(server.url, { readOnly: true });
  await engine.admin.pause('mail');
  expect((await post({ ...PAUSE, do: 'queue.resume' })).status).toBe(403);
  expect(await pausedIn(engine)).toBe(1);
  for (const path of ['', 'queues', 'killswitches', 'limits'])
    expect(await get(path)).not.toContain('method="post"');
});

test('pages carry a strict policy, and load only their own files', async () => {
  const { url } = await startRig(server.url);
  const page = await fetch(url);
  expect(page.headers.get('content-security-policy')).toMatch(
    /^default-src 'none'; .*frame-ancestors 'none'/,
  );
  expect(page.headers.get('content-security-policy')).not.toContain('unsafe');
  expect(page.headers.get('cache-control')).toBe('no-store');
  const html = await page.text();
  expect(html).not.toMatch(/https?:| style=/);
  const assets = new Set(html.match(/asset-\w+\.\w+/g));
  expect(assets.size).toBe(3);
  for (const name of assets) {
    const asset = await fetch(url + name);
    expect(asset.headers.get('cache-control')).toContain('immutable');
    expect((await asset.text()).length).toBeGreaterThan(100);
  }
});

describe.each([
  [
    'node:http',
    '/admin/jobs',
    (dashboard) =>
      createServer((request, response) =>
        dashboard.listener(request, response, () => response.end('app')),
      ).listen(0, '127.0.0.1'),
  ],
  [
    'Express',
    undefined,
    (dashboard) =>
      express()
        .use(express.urlencoded())
        .use('/admin/jobs', dashboard.listener)
        .get('/admin/jobs2', (_, response) => response.send('app'))
        .listen(0, '127.0.0.1'),
  ],
  [
    'Fastify',
    '/admin/jobs',
    async (dashboard) => {
      const app = fastify().get('/admin/jobs2', () => 'app');
      app.addHook('onRequest', (request, reply, done) =>
        dashboard.listener(request.raw, reply.raw, done),
      );
      await app.listen({ port: 0, host: '127.0.0.1' });
      return app.server;
    },
  ],
  [
    'Hono',
    '/admin/jobs/',
    (dashboard) => {
      const app = new Hono()
        .all('/admin/jobs/*', (c) => dashboard.fetch(c.req.raw))
        .get('/admin/jobs2', (c) => c.text('app'));
      return serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' });
    },
  ],
])('mounted in %s', (_name, basePath, mount) => {
  test('serves pages, files and changes under its path, and leaves the rest alone', async () => {
    const { redis, engine } = await startRig(server.url);
    const authenticate = ({ headers }) =>
      headers.has('x-user') ? 'ops' : Response.redirect('http://localhost/login');
    const http = await mount(createDashboard(redis, { engine, authenticate, basePath }));
    onTestFinished(() => http.close().closeAllConnections());
    if (!http.listening) await once(http, 'listening');
    const base = `http://127.0.0.1:${http.address().port}/admin/jobs`;
    const headers = { 'x-user': 'ops' };
    expect(await (await fetch(`${base}2`)).text()).toBe('app');
    expect((await fetch(`${base}/`, { redirect: 'manual' })).status).toBe(302);
    const home = await fetch(base, { headers });
    expect(home.url).toBe(`${base}/`);
    const style = new URL(/href="([^"]+\.css)"/.exec(await home.text())![1]!, home.url);
    expect((await fetch(style, { headers })).headers.get('content-type')).toContain('text/css');
    await engine.admin.pause('mail');
    expect(await visitor(home.url, headers).submit('queues', 'queue.resume')).toContain(
      'Resumed queue "mail"',
    );
    expect(await pausedIn(engine)).toBe(0);
  });
});
