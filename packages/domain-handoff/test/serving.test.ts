import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { handoffListener, handoffMiddleware } from '@sluiceway/domain-handoff';
import { createRedis } from '@sluiceway/redis';
import { build } from 'esbuild';
import express from 'express';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { createSites, NEW, OLD, PAGE_HEADERS, stepOf } from './fixtures/sites.js';

// It connects lazily, and nothing here spends a token.
const redis = createRedis({ url: 'redis://127.0.0.1:1' });
const echo = async (req, res) => res.end(`application: ${await text(req)}`);

describe.each([
  ['node:http', (sites) => handoffListener(sites[OLD], handoffListener(sites[NEW], echo))],
  [
    'Express',
    (sites) => express().use(handoffMiddleware(sites[OLD]), handoffMiddleware(sites[NEW]), echo),
  ],
])('one %s server for both sites', (_, listenerOf) => {
  async function call(host, path, { body, headers, options }: any = {}) {
    const server = createServer(listenerOf(createSites(redis, options)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const { port } = server.address() as any;
    const method = body === undefined ? 'GET' : 'POST';
    const sent = request({ host: '127.0.0.1', port, path, method, headers: { host, ...headers } });
    const [response] = await once(sent.end(body), 'response');
    return {
      status: response.statusCode,
      location: response.headers.location,
      body: await text(response),
    };
  }

  test('answers for each by its host', async () => {
    expect(await call('old.test', '//a/b?c')).toMatchObject({
      status: 301,
      location: `${NEW}//a/b?c`,
    });
    expect((await call('new.test', '/a', { headers: PAGE_HEADERS })).location).toBe(
      `${NEW}/_handoff/start?to=%2Fa`,
    );
  });

  test('leaves the body for the application', async () => {
    expect((await call('new.test', '/a', { body: 'hello' })).body).toBe('application: hello');
  });

  test('answers a post that is too large', async () => {
    const body = `message={"token":"${'x'.repeat(30_000)}"}`;
    const answer = await call('new.test', '/_handoff/receive', { body, headers: { origin: OLD } });
    expect(answer.body).toContain('/_handoff/fail');
  });

  test('answers 500 when the function for listed routes throws', async () => {
    const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => stderr.mockRestore());
    const options = { old: { except: () => JSON.parse('') } };
    expect((await call('old.test', '/', { options })).status).toBe(500);
  });
});

test('a page allows only its own script, and keeps posted text as text', async () => {
  const token = '"><script>alert(1)</script>';
  const init = { method: 'POST', headers: { origin: OLD }, body: JSON.stringify({ token }) };
  const response = (await createSites(redis)[NEW](new Request(`${NEW}/_handoff/receive`, init)))!;
  expect(response.headers.get('content-security-policy')).toBe(
    `default-src 'none'; base-uri 'none'; script-src ${NEW}/_handoff/script.js; form-action 'none'; frame-ancestors 'none'; connect-src 'self'`,
  );
  expect(await response.clone().text()).not.toContain('<script>');
  expect((await stepOf(response)).token).toBe(token);
});

test("the script still runs after an application's bundler has minified the package", async () => {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL('../src/browser.ts', import.meta.url))],
    bundle: true,
    minify: true,
    keepNames: true,
    globalName: 'bundled',
    write: false,
  });
  const script = runInNewContext(`${outputFiles[0].text}; bundled.browserScript()`);
  const step = {
    step: 'receive',
    storage: { keys: ['a*'] },
    parcel: {
      entries: [
        ['ab', '1'],
        ['c', '2'],
      ],
    },
  };
  const stored = new Map();
  const url = await new Promise((replace) =>
    runInNewContext(script, {
      document: { body: { dataset: { step: JSON.stringify(step) } } },
      localStorage: { getItem: () => null, setItem: stored.set.bind(stored) },
      location: { hash: '#b', replace },
      fetch: async () => Response.json({ url: '/a' }),
      AbortSignal: {},
    }),
  );
  expect([url, [...stored]]).toEqual(['/a#b', [['ab', '1']]]);
});
