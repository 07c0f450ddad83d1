import { dirname } from 'node:path';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { eventually, spawnScript, tempDir } from '@sluiceway/harness';
import { createRedis, defineScript } from '@sluiceway/redis';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { redisBinary } from '../../../tools/harness/src/redis-binary.js';

const { program, env } = redisBinary();
const environments = {
  'redis-server': { PATH: dirname(program), LD_LIBRARY_PATH: env.LD_LIBRARY_PATH },
  'in-process': { PATH: tempDir() },
};
const parent = new URL('fixtures/parent.ts', import.meta.url);

async function ping(url) {
  const redis = createRedis({ url });
  return redis
    .command('ping')
    .catch((error) => error.code)
    .finally(() => redis.close());
}

describe.each(Object.entries(environments))('%s', (kind, variables) => {
  test('runs scripts, wants its password, and is gone after close', async () => {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    onTestFinished(() => void vi.unstubAllEnvs());
    const server = await startEmbeddedRedis();
    expect(server.kind).toBe(kind);
    const redis = createRedis({ url: server.url });
    const add = defineScript('add', "return redis.call('INCRBY', KEYS[1], ARGV[1])");
    expect(await redis.run(add, ['n'], [2])).toBe(2);
    await redis.close();
    expect(await ping(server.url.replace(/:\w+@/, ''))).toBe('REDIS_AUTH');
    // Another loopback address reaches only a server that listens on every interface.
    expect(await ping(server.url.replace('127.0.0.1', '127.0.0.2'))).toBe('REDIS_UNREACHABLE');
    await server.close();
    expect(await ping(server.url)).toBe('REDIS_UNREACHABLE');
  });

  test('ends when its parent is killed', async () => {
    const child = await spawnScript(parent, ['stay'], { env: variables });
    const [, url] = (await child.line(kind)).split(' ');
    expect(await ping(url)).toBe('PONG');
    await child.kill();
    await eventually(async () => (await ping(url)) === 'REDIS_UNREACHABLE');
  });

  test('does not keep its parent alive', async () => {
    const child = await spawnScript(parent, [], { env: variables });
    expect(await child.exited).toMatchObject({ code: 0, stdout: expect.stringContaining(kind) });
  });
});

test('says so when redis-server is asked for and missing', async () => {
  vi.stubEnv('PATH', tempDir());
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(startEmbeddedRedis({ kind: 'redis-server' })).rejects.toMatchObject({
    code: 'EMBEDDED_REDIS_UNAVAILABLE',
  });
});
