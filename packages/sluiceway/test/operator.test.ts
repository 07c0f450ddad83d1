import { createLogger } from '@sluiceway/core';
import { eventually, runCli, spawnCli, startRedis } from '@sluiceway/harness';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createRedis, createSettings } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { createSemaphore } from '@sluiceway/throttle';
import { afterAll, expect, test } from 'vitest';

const server = await startRedis();
const redis = createRedis({ url: server.url });
const engine = redisEngine(redis);
afterAll(async () => {
  await engine.close();
  await redis.close();
  await server.stop();
});

const env = { REDIS_URL: server.url, SLUICEWAY_ACTOR: 'on-call' };
const run = (...args: string[]) => runCli(args, { env });
async function json(...args: string[]) {
  const { code, stdout, stderr } = await run(...args, '--json');
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('an emergency stop refuses to guess the Redis, or to take an unknown mode', async () => {
  expect(await runCli(['killswitch', 'set', 'Sync', 'hold'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('No Redis was named'),
  });
  expect(await run('killswitch', 'set', 'Sync', 'off')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('hold, dead, blackhole'),
  });
  expect((await run('killswitch', 'set', '--help')).stdout).toMatch(/--json[\s\S]*Examples:/);
});

test('sets, lists and clears a kill switch', async () => {
  const set = await run(
    'killswitch',
    'set',
    'Sync',
    'hold',
    '--reason',
    'Slow \u001b[31m',
    '--ttl',
    '1h',
  );
  expect(set).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('No worker with the killswitch'),
  });
  expect(await json('killswitch', 'list')).toMatchObject([
    { name: 'Sync', mode: 'hold', author: 'on-call', expiresAt: expect.any(Number) },
  ]);
  expect((await run('status')).stdout).toMatch(/Sync +hold .* on-call +Slow \\u001b\[31m/);
  expect(await json('killswitch', 'clear', 'Sync')).toMatchObject({ changed: true });
  expect(await createKillswitch(redis).list()).toEqual([]);
  expect((await run('killswitch', 'clear', 'Sync')).code).toBe(1);
});

test('pauses, lists and resumes a queue', async () => {
  await run('queue', 'pause', 'mail');
  expect((await run('queue', 'list')).stdout).toMatch(/mail +0 +0s +paused/);
  await json('queue', 'resume', 'mail');
  expect((await engine.admin.stats()).queues.some(({ paused }) => paused)).toBe(false);
});

test('sets, reads and unsets a live setting', async () => {
  await run('setting', 'set', 'speed', '5');
  expect(await Promise.all([json('setting', 'get', 'speed'), json('setting', 'list')])).toEqual([
    5,
    { speed: 5 },
  ]);
  await run('setting', 'unset', 'speed');
  expect(await createSettings(redis).list()).toEqual({});
  expect((await run('setting', 'get', 'speed')).code).toBe(1);
});

test('lists, retries and deletes dead jobs', async () => {
  const doomed = defineJob({
    name: 'Doomed',
    retry: 0,
    perform: ({ why }) => Promise.reject(new Error(why)),
  });
  const jobs = createJobs({ engine, jobs: [doomed], logger: createLogger('silent') });
  await jobs.enqueueMany(
    doomed,
    ['timeout', 'timeout', 'refused', 'other'].map((why) => ({ why, pin: 1 })),
  );
  const worker = await jobs.work();
  await eventually(async () => (await engine.admin.stats()).dead === 4);
  await worker.stop();

  const [job, ...others] = await json('dead', 'list', '--search', 'refused', '--mask', 'pin');
  expect([job.payload, others]).toEqual([{ why: 'refused', pin: '[masked]' }, []]);
  expect((await run('dead', 'delete')).code).toBe(2);
  expect((await run('dead', 'delete', '--all', '--search', '')).code).toBe(2);
  expect(await run('dead', 'retry', job.id, 'unknown')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('Retried 1 dead job'),
  });
  expect(await json('dead', 'delete', '--all', '--search', 'timeout')).toMatchObject({ count: 2 });
  expect(await json('status')).toMatchObject({ dead: 1, waiting: 1, failed: 4 });
});

test('lists and frees the holder of a slot', async () => {
  await createSemaphore(redis, { name: 'api', limit: 1 })
    .withinLimit('acme', async () => {
      const [holder] = await json('limit', 'holders', 'api', '--key', 'acme');
      expect(holder.process).toContain(`.${process.pid}.`);
      expect(await json('limit', 'free', 'api', holder.id, '--key', 'acme')).toMatchObject({
        changed: true,
      });
      expect((await run('limit', 'holders', 'api', '--key', 'acme')).stdout).toContain(
        'No holders.',
      );
    })
    .catch((error) => expect(error.code, error.stack).toMatch(/LOST/));
});

test('the dashboard serves until it is stopped, and shows what the commands changed', async () => {
  expect(await run('dashboard', '--host', '0.0.0.0')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('SLUICEWAY_DASHBOARD_PASSWORD'),
  });
  await run('queue', 'pause', 'reports');
  const child = await spawnCli(['dashboard', '--port', '0', '--read-only', '--json'], {
    env: { ...env, SLUICEWAY_DASHBOARD_PASSWORD: 'secret' },
  });
  const { url } = JSON.parse(await child.line('url'));
  expect((await fetch(url)).status).toBe(401);
  const headers = { authorization: `Basic ${btoa('admin:secret')}` };
  expect(await (await fetch(`${url}changes`, { headers })).text()).toMatch(
    /read-only[\s\S]*Paused queue &quot;reports.*on-call/,
  );
  expect((await child.kill('SIGTERM')).code).toBe(0);
});
