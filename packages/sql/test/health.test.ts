import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, test, vi } from 'vitest';
import { createHealthMonitor, httpHealth, replicaLag } from '../src/index.js';

test('callers share one reading for the interval', async () => {
  const read = vi.fn(() => ({ healthy: false, detail: 'busy', value: 3 }));
  const monitor = createHealthMonitor({ signals: [{ name: 'own', read }], interval: '1h' });
  await Promise.all([monitor.check(), monitor.check()]);
  expect(await monitor.check()).toEqual({
    signal: 'own',
    detail: 'busy',
    value: 3,
    broken: false,
    readAt: expect.any(Number),
  });
  expect(read).toHaveBeenCalledTimes(1);
});

test.each([
  ['throws', () => JSON.parse('')],
  ['hangs', () => new Promise(() => {})],
  ['gives nothing', () => undefined],
])('a signal that %s holds or passes, as set', async (_, read: any) => {
  const check = (whenBroken: any, own?: any) =>
    createHealthMonitor({
      signals: [{ name: 'own', read, whenBroken: own }],
      timeout: 5,
      whenBroken,
    }).check();
  expect(await check(undefined)).toMatchObject({ broken: true });
  expect(await check('pass')).toBeUndefined();
  expect(await check('pass', 'hold')).toMatchObject({ broken: true });
});

test('an HTTP check follows the status, and keeps its token to itself', async () => {
  let status = 200;
  const server = createServer((_, response) =>
    response.writeHead(status, { connection: 'close' }).end(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as any).port}/up`;
  const monitor = createHealthMonitor({
    signals: [httpHealth({ url: `${url}?token=secret` })],
    interval: 0,
  });
  expect(await monitor.check()).toBeUndefined();
  status = 503;
  expect(await monitor.check()).toMatchObject({ detail: `${url} answered 503`, broken: false });
  await once(server.close(), 'close');
  expect(await monitor.check()).toMatchObject({
    broken: true,
    detail: expect.not.stringContaining('secret'),
  });
});

test('refuses signals that could never be read', () => {
  expect(() => replicaLag({ primary: 'mysql://127.0.0.1/db', max: 1 })).toThrow(
    'give either replicas',
  );
  expect(() => replicaLag({ replicas: ['sqlite:x.db'], max: 1 })).toThrow(
    'use PostgreSQL or MySQL',
  );
  expect(() => httpHealth({ url: 'file:///x' })).toThrow('use an http://');
});
