import { once } from 'node:events';
import { createServer } from 'node:http';
import { toNodeListener } from '@sluiceway/core';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';

async function serve(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

const echo = toNodeListener(async (request) => {
  const { pathname } = new URL(request.url);
  if (pathname.endsWith('/pass')) return undefined;
  const headers = [
    ['set-cookie', 'a=1'],
    ['set-cookie', 'b=2'],
  ];
  return new Response(`${pathname} ${await request.text()}`, { status: 201, headers });
});

test('carries path, body, status and each cookie', async () => {
  const response = await fetch(`${await serve(echo)}//x/y`, { method: 'POST', body: 'hi' });
  expect([response.status, await response.text()]).toEqual([201, '//x/y hi']);
  expect(response.headers.getSetCookie()).toEqual(['a=1', 'b=2']);
});

test('answers 404 when the handler passes and nothing follows', async () => {
  expect((await fetch(`${await serve(echo)}/pass`)).status).toBe(404);
});

test('under Express, keeps the mount path, a parsed body, and the body of a passed request', async () => {
  const app = express()
    .use('/early', echo)
    .use(express.json())
    .use('/late', echo)
    .post('/early/pass', (req, res) => res.json(req.body));
  const origin = await serve(app);
  const post = async (path) => {
    const headers = { 'content-type': 'application/json' };
    return (await fetch(origin + path, { method: 'POST', headers, body: '{"n":1}' })).text();
  };
  expect(await post('/late/x')).toBe('/late/x {"n":1}');
  expect(await post('/early/pass')).toBe('{"n":1}');
});
