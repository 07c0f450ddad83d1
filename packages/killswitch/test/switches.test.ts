import { createLogger } from '@sluiceway/core';
import { eventually, nextEvents, type RedisServer, startRedis } from '@sluiceway/harness';
import { createJobs, defineJob, jobEvents, memoryEngine } from '@sluiceway/jobs';
import { createKillswitch, killswitchEvents } from '@sluiceway/killswitch';
import { createRedis } from '@sluiceway/redis';
import fc from 'fast-check';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { matchesPattern } from '../src/matching.js';

const logger = createLogger('silent');
const mail = defineJob({ name: 'Mail', perform() {} });
let server: RedisServer;

beforeAll(async () => {
  server = await startRedis();
});
beforeEach(() => server.client.flushall());
afterAll(() => server.stop());

function connect(options = {}, redisOptions = {}) {
  const redis = createRedis({ url: server.url, ...redisOptions });
  const killswitch = createKillswitch(redis, { logger, ...options });
  const use = [killswitch.middleware];
  const jobs = createJobs({ engine: memoryEngine(), jobs: [mail], use, logger });
  onTestFinished(() => jobs.close().then(() => redis.close()));
  const outcome = async () => {
    const [[finished]] = await Promise.all([nextEvents(jobEvents.finished), jobs.enqueue(mail)]);
    return finished.outcome.type;
  };
  return { killswitch, jobs, outcome };
}

test('a switch can be set on a full Redis, by a user whose ACL forbids every channel', async () => {
  await server.client.acl('SETUSER', 'mute', 'on', '>secret', '~*', '+@all', 'resetchannels');
  await server.client.config('SET', 'maxmemory', '1');
  onTestFinished(async () => void (await server.client.config('SET', 'maxmemory', '0')));
  const { killswitch } = connect({}, { url: `redis://mute:secret@127.0.0.1:${server.port}` });
  await killswitch.set(mail, 'blackhole');
  expect(await connect().jobs.enqueue(mail)).toMatchObject({ status: 'dropped' });
});

test('a switch keeps its reason, author, time and expiry', async () => {
  const { killswitch } = connect();
  const reason = 'a "quoted" /\\ reason\n😀';
  await killswitch.set('A::{B}', 'hold', { reason, author: 'on-call\ud800', ttl: '1h' });
  const [entry] = await killswitch.list();
  expect(entry).toEqual({
    name: 'A::{B}',
    mode: 'hold',
    abort: false,
    source: 'redis',
    reason,
    author: 'on-call\ufffd',
    setAt: expect.closeTo(Date.now(), -5),
    expiresAt: entry.setAt + 3_600_000,
  });
  expect(await killswitch.check('A::{B}')).toEqual(entry);
  expect(await killswitch.check('A')).toBeUndefined();
  expect([await killswitch.clear('A::{B}'), await killswitch.clear('A::{B}')]).toEqual([
    true,
    false,
  ]);
  expect(await server.client.dbsize()).toBe(0);
});

test('the most specific switch applies, and among equals the one that loses least', async () => {
  const { killswitch } = connect();
  await killswitch.set('*', 'hold');
  await killswitch.set('Mail*', 'blackhole');
  await killswitch.set('*Bulk', 'dead');
  await killswitch.set('Mail', 'dead');
  const found = await Promise.all(['X', 'Mails', 'MailBulk', 'Mail'].map(killswitch.check));
  expect(found.map(({ name }) => name)).toEqual(['*', 'Mail*', '*Bulk', 'Mail']);
});

test('a pattern matches what the same regular expression would', () => {
  const text = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
  fc.assert(
    fc.property(text('a', '.', '*'), text('a', '.'), (pattern, name) => {
      const expression = new RegExp(`^${pattern.replaceAll('.', '\\.').replaceAll('*', '.*')}$`);
      return matchesPattern(pattern, name) === expression.test(name);
    }),
    { numRuns: 2_000 },
  );
});

test.each([
  ['the jobs of workers', true],
  ['a list', [mail, 'Other']],
  ['a test', async (name: string) => name.startsWith('Ma')],
])('names can be validated against %s', async (_, validate) => {
  await connect().jobs.work();
  const { killswitch } = connect({ validate });
  expect(await killswitch.knownJobs()).toEqual(['Mail']);
  await killswitch.set('Ma*', 'hold');
  await expect(killswitch.set('Mial', 'hold')).rejects.toMatchObject({ code: 'JOB_UNKNOWN' });
  expect(await killswitch.list()).toHaveLength(1);
});

test.each([
  [['', 'hold'], 'name is ""'],
  [['Mail', 'off'], 'mode is "off"'],
  [['Mail', 'hold', { ttl: 0 }], 'ttl is 0'],
  [['Mail', 'hold', { expires: '1h' }], '"expires" is not an option'],
  [['Mail', 'hold', { reason: 'x'.repeat(1_001) }], 'up to 1000 characters'],
])('set refuses bad input: %#', async (args, message) => {
  await expect(connect().killswitch.set(...args)).rejects.toThrow(message);
  expect(await server.client.dbsize()).toBe(0);
});

test('a job costs no Redis call', async () => {
  const { killswitch, jobs } = connect();
  await killswitch.set('Other*', 'hold');
  await jobs.work();
  await server.client.config('RESETSTAT');
  const finished = nextEvents(jobEvents.finished, 2_000);
  await jobs.enqueueMany(mail, Array(2_000).fill(undefined));
  await finished;
  expect(await server.commandCount()).toBeLessThan(100);
});

test('a provider’s switches apply from the first job, outlast its failure, and yield to Redis', async () => {
  let flags = async () => ({ 'Ma*': { mode: 'dead', reason: 'flag' }, Other: false });
  let calls = 0;
  const { killswitch, jobs, outcome } = connect({ interval: 10, provider: () => flags(calls++) });
  await jobs.work();
  expect(await outcome()).toBe('dead');
  expect(await killswitch.list()).toMatchObject([{ name: 'Ma*', source: 'provider' }]);

  for (const broken of [() => Promise.reject(new Error('down')), async () => ({ Mail: 'typo' })]) {
    flags = broken;
    calls = 0;
    await eventually(() => calls > 2);
    expect(await outcome()).toBe('dead');
  }
  await killswitch.set('*', 'hold');
  expect(await outcome()).toBe('park');

  await Promise.all([nextEvents(jobEvents.finished), killswitch.clear('*')]);
  flags = async () => ({});
  await nextEvents(killswitchEvents.changed);
  expect(await outcome()).toBe('done');
});

test('in an outage the last state holds, and a worker that has none runs nothing', async () => {
  const informed = connect({ interval: 20 });
  await informed.killswitch.set('Mail', 'dead');
  const worker = await informed.jobs.work();
  await server.kill();
  onTestFinished(() => server.start());
  await expect(connect({}, { timeout: 100 }).killswitch.list()).rejects.toThrow();
  expect(await informed.outcome()).toBe('dead');
  await worker.stop({ timeout: 0 });

  const fresh = connect({}, { timeout: 50 });
  await fresh.jobs.work();
  expect(await fresh.outcome()).toBe('defer');
});

describe('with bare keys', () => {
  const BLACKHOLE = 'sidekiq.disabled-workers';
  const DEAD = 'sidekiq.dead-queue-workers';
  const bare = () => connect({}, { namespace: false });

  test('a switch that Ruby sets is honoured with no signal, and can be cleared', async () => {
    const { killswitch, jobs, outcome } = bare();
    await jobs.work();
    const changed = nextEvents(killswitchEvents.changed);
    await server.client.hset(DEAD, 'Mail', '2026-01-02 03:04:05 +0100');
    await changed;
    expect(await outcome()).toBe('dead');
    const setAt = Date.UTC(2026, 0, 2, 2, 4, 5);
    expect(await killswitch.list()).toMatchObject([{ name: 'Mail', source: 'ruby', setAt }]);
    expect(await killswitch.clear('Mail')).toBe(true);
    expect(await server.client.exists(DEAD)).toBe(0);
  });

  test('our switches are written for Ruby, and end when Ruby clears them', async () => {
    const { killswitch } = bare();
    await killswitch.set('Mail', 'dead');
    await killswitch.set('Mail', 'blackhole');
    await killswitch.set('Bulk*', 'blackhole');
    const time = expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \+0000$/);
    expect(await server.client.hgetall(BLACKHOLE)).toEqual({ Mail: time });
    expect(await server.client.exists(DEAD)).toBe(0);
    expect(await killswitch.list()).toHaveLength(2);
    await server.client.hdel(BLACKHOLE, 'Mail');
    expect(await killswitch.check('Mail')).toBeUndefined();
  });

  test('a switch that expires is taken out of Ruby’s hash', async () => {
    const { killswitch, jobs } = bare();
    await jobs.work();
    await killswitch.set('Mail', 'dead', { ttl: 50 });
    await eventually(async () => (await server.client.exists(DEAD)) === 0);
  });

  test('a namespaced connection ignores Ruby’s hashes', async () => {
    await server.client.hset(BLACKHOLE, 'Mail', 'now');
    expect(await connect().killswitch.list()).toEqual([]);
  });
});
