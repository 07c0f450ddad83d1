import { once } from 'node:events';
import { createServer } from 'node:net';
import { eventually, startProxy, startRedisSentinel } from '@sluiceway/harness';
import { createRedis } from '@sluiceway/redis';
import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';

test('clients that hear of a failover while they ask a Sentinel reach the new primary', async () => {
  const set = await startRedisSentinel();
  const sentinelPort = Number(set.url.match(/:(\d+)/)[1]);
  const proxy = await startProxy(sentinelPort);
  const questions = [];
  const silent = createServer((socket) => questions.push(socket.on('error', () => {})));
  await once(silent.listen(0, '127.0.0.1'), 'listening');
  const usersOwn = new Redis({
    sentinels: [{ host: '127.0.0.1', port: proxy.port }],
    name: 'main',
    failoverDetector: true,
    updateSentinels: false,
  });
  const redis = createRedis({ client: usersOwn });
  const forLibrary = redis.createClient();
  const librarysCopy = forLibrary.duplicate();
  const closedMeanwhile = redis.createClient();
  const watcher = new Redis(proxy.port, '127.0.0.1');
  onTestFinished(async () => {
    await redis.close();
    for (const client of [usersOwn, forLibrary, librarysCopy, watcher]) client.disconnect();
    silent.close();
    await Promise.all([proxy.stop(), set.stop()]);
  });
  const heard = [];
  await redis.subscribe('news', (message) => heard.push(message));
  // Those four, and the one for signals.
  const clients = 5;
  await eventually(
    async () => (await watcher.client('LIST')).match(/ sub=1 /g)?.length === clients,
  );
  await watcher.subscribe('+switch-master');

  // The clients go on listening to the Sentinel, but their questions get no answer.
  proxy.targetPort = silent.address().port;
  await Promise.all([once(watcher, 'message'), set.primary.stop()]);
  await eventually(() => questions.length === clients);
  await watcher.ping();
  closedMeanwhile.disconnect();
  proxy.targetPort = sentinelPort;
  for (const socket of questions) socket.destroy();

  await redis.command('set', ['a', 'b']);
  await eventually(() => [forLibrary, librarysCopy].every(({ status }) => status === 'ready'));
  expect(await Promise.all([forLibrary.get('a'), librarysCopy.get('a')])).toEqual(['b', 'b']);
  await eventually(() => heard.length > 0);
  expect(heard).toEqual([undefined]);
  expect(closedMeanwhile.status).toBe('end');
});
