import { once } from 'node:events';
import { eventually, startRedis } from '@sluiceway/harness';
import { expect, onTestFinished, test } from 'vitest';
import { Link } from '../src/link.js';

test('a client that ends by itself is connected again', async () => {
  const server = await startRedis();
  const connection = { host: '127.0.0.1', port: server.port };
  const link = await Link.open({ connection, prefix: 'bull', timeoutMs: 5_000 });
  onTestFinished(() => link.close().then(() => server.stop()));
  const client = link.locate('default')[1].connection;
  client.disconnect();
  await once(client, 'end');
  expect(await eventually(() => link.redis.command('ping'))).toBe('PONG');
});
