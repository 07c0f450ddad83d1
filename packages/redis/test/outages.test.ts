import {
  eventually,
  freePort,
  type RedisServer,
  spawnScript,
  startProxy,
  startRedis,
  startReplicatedRedis,
} from '@sluiceway/harness';
import { acquireLease, defineScript, isRedisOutage } from '@sluiceway/redis';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { connectByUrl, everyClient } from './clients.js';

const write = defineScript<string>('write', "return redis.call('SET', KEYS[1], ARGV[1])");
let server: RedisServer;

beforeAll(async () => {
  server = await startRedis();
});
beforeEach(() => server.client.flushall());
afterAll(() => server.stop());

async function proxyTo(port: number) {
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  return proxy;
}

async function pidOf({ client }: RedisServer) {
  return Number(/process_id:(\d+)/.exec(await client.info('server'))?.[1]);
}

describe.each(everyClient)('through $name', ({ connect }) => {
  it('names the host and port of a Redis that never answered, without waiting', async () => {
    const port = await freePort();
    await expect(connect(port, { timeout: '10m' }).command('ping')).rejects.toMatchObject({
      code: 'REDIS_UNREACHABLE',
      message: expect.stringContaining(`127.0.0.1:${port} (ECONNREFUSED)`),
    });
  });

  it('fails at the deadline during an outage, never sends that call, and then recovers', async () => {
    const redis = connect(server.port, { timeout: '10m' });
    await redis.command('ping');
    await server.kill();
    await redis.command('ping', [], { timeout: 100 }).catch(() => {});
    await expect(redis.run(write, ['late'], [1], { timeout: 100 })).rejects.toSatisfy(
      isRedisOutage,
    );
    const patient = redis.run(write, ['patient'], [1]);
    await server.start();
    expect(await patient).toBe('OK');
    expect(await server.client.keys('*')).toEqual(['patient']);
  });

  it('sends a call again when its reply is lost', async () => {
    const proxy = await proxyTo(server.port);
    const redis = connect(proxy.port);
    const dropped = proxy.dropReplyTo('counted');
    expect(await redis.command('incr', ['counted'])).toBe(2);
    await dropped;
  });

  it('never renews a lease whose taking was reported as timed out', async () => {
    const proxy = await proxyTo(server.port);
    const redis = connect(proxy.port, { timeout: 200 });
    await eventually(() => acquireLease(redis, 'warm').then((lease) => lease?.release()));
    proxy.delayMs = 400;
    await expect(acquireLease(redis, 'a', { lease: 300 })).rejects.toSatisfy(isRedisOutage);
    await eventually(async () => (await server.client.dbsize()) === 0);
  });

  it.each(['command', 'script'])('leaves a demoted primary that refuses a %s', async (kind) => {
    const old = await startRedis();
    onTestFinished(() => old.stop());
    const proxy = await proxyTo(old.port);
    const redis = connect(proxy.port);
    await redis.command('ping');
    await old.client.replicaof('127.0.0.1', await freePort());
    proxy.targetPort = server.port;
    await (kind === 'script' ? redis.run(write, ['a'], [1]) : redis.command('set', ['a', 1]));
    expect(await server.client.get('a')).toBe('1');
  });
});

it('does not resend a call whose deadline passed while it was in flight', async () => {
  const proxy = await proxyTo(server.port);
  const redis = connectByUrl(proxy.port);
  await redis.command('ping');
  proxy.targetPort = await freePort();
  const dropped = proxy.dropReplyTo('counted');
  await expect(redis.command('incr', ['counted'], { timeout: 200 })).rejects.toSatisfy(
    isRedisOutage,
  );
  await dropped;
  proxy.targetPort = server.port;
  expect(await redis.command('get', ['counted'])).toBe('1');
});

it('opens a new socket when the old one has gone silent', async () => {
  const frozen = await startRedis();
  onTestFinished(() => frozen.stop());
  const proxy = await proxyTo(frozen.port);
  const redis = connectByUrl(proxy.port);
  await redis.command('ping');
  process.kill(await pidOf(frozen), 'SIGSTOP');
  proxy.targetPort = server.port;
  await expect(redis.command('ping', [], { timeout: '2s' })).rejects.toMatchObject({
    code: 'REDIS_TIMEOUT',
  });
  expect(await redis.command('ping')).toBe('PONG');
});

describe('waiting for replicas', () => {
  let primary: RedisServer;
  let replica: RedisServer;
  beforeAll(async () => {
    [primary, replica] = await startReplicatedRedis();
    return () => Promise.all([primary.stop(), replica.stop()]);
  });

  it.each(everyClient)(
    'resolves once the replica has the write, through $name',
    async ({ name, connect }) => {
      await primary.client.script('FLUSH');
      const redis = connect(primary.port, { timeout: '30s' });
      const failing = redis.command('lpush', [name], { replicas: 1 }).catch((error) => error.code);
      expect(await redis.run(write, [name], ['safe'], { replicas: 1 })).toBe('OK');
      expect(await replica.client.get(name)).toBe('safe');
      expect(await failing).toBe('REDIS_REFUSED');
    },
  );

  it('holds up no other call, and tells every writer when too few confirm', async () => {
    const redis = connectByUrl(primary.port);
    const pid = await pidOf(replica);
    process.kill(pid, 'SIGSTOP');
    onTestFinished(() => void process.kill(pid, 'SIGCONT'));
    const send = (key: string) =>
      redis.command('set', [key, 1], { replicas: 1, timeout: '3s' }).catch((error) => error.code);
    const writes = [send('first')];
    await eventually(async () => (await redis.command('get', ['first'])) === '1');
    writes.push(...['a', 'b', 'c', 'd'].map(send));
    expect(await Promise.race([redis.command('ping'), ...writes.slice(1)])).toBe('PONG');
    expect(new Set(await Promise.all(writes))).toEqual(new Set(['REDIS_NOT_REPLICATED']));
  });
});

describe.concurrent.each(['url', 'client'])('a process that closes its %s connection', (kind) => {
  it.for(['up', 'never up', 'killed', 'frozen'])(
    'exits by itself with Redis %s',
    async (state, { expect }) => {
      const own = await startRedis();
      const pid = await pidOf(own);
      if (state === 'never up') await own.kill();
      const child = await spawnScript(new URL('fixtures/close.ts', import.meta.url), [
        own.url,
        kind,
      ]);
      await child.line('ready');
      if (state === 'killed') await own.kill();
      if (state === 'frozen') process.kill(pid, 'SIGSTOP');
      child.process.stdin?.end();
      const result = await child.exited;
      await own.stop();
      expect(result).toMatchObject({ code: 0, stdout: 'ready\nclosed\n', stderr: '' });
    },
  );
});
