import { defineBackfill } from '@sluiceway/backfill';
import { createBatches } from '@sluiceway/batch';
import { defineChainedJob } from '@sluiceway/chained-job';
import { dashboardEvents, serveDashboard } from '@sluiceway/dashboard';
import { createOperator } from '@sluiceway/dashboard/internal';
import { startEmbeddedRedis } from '@sluiceway/embedded-redis';
import { deferred, eventually, nextEvents, startProxy, startRedis } from '@sluiceway/harness';
import { defineJob } from '@sluiceway/jobs';
import { createKillswitch } from '@sluiceway/killswitch';
import { createMerge, defineMerge } from '@sluiceway/migration-core';
import { createRedis, createSettings } from '@sluiceway/redis';
import { redisEngine } from '@sluiceway/redis-engine';
import { throttle } from '@sluiceway/throttle';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { logger, someUsers, sqlite, startRig, USERS, visitor } from './rig.js';

const server = await startRedis();
afterAll(() => server.stop());

const confirmed = { confirmed: 'yes' };
const shows = (read, path, text) =>
  eventually(async () => expect(await read(path)).toContain(text));

test('shows only the sections of the packages in use', async () => {
  const { read, redis, url } = await startRig(server.url);
  expect(await read()).toContain('Overview Queues Jobs Changes');
  expect((await fetch(`${url}merges`)).status).toBe(404);
  await createKillswitch(redis).set('Any', 'hold');
  await createSettings(redis).set('speed', 1);
  await shows(read, '', 'Overview Queues Jobs Kill switches Limits Changes');
});

test('sets and clears a kill switch, suggests known jobs, and doubts an unknown one', async () => {
  const { redis, jobsOf, get, read, submit } = await startRig(server.url);
  const killswitch = createKillswitch(redis);
  await jobsOf([defineJob({ name: 'SendMail', perform() {} })], [killswitch.middleware]).work();
  await shows(get, 'killswitches', '<option value="SendMail">');
  const set = (fields) =>
    submit('killswitches', 'killswitch.set', { name: 'SendMail', mode: 'hold', ...fields });
  expect(await set({ ttl: 'soon' })).toContain('ttl is "soon"');
  expect(await set({ mode: 'blackhole' })).toContain('Drop every "SendMail" job?');
  expect(await killswitch.list()).toEqual([]);
  await set({ reason: 'Wrong template', ttl: '1h' });
  expect(await killswitch.list()).toMatchObject([
    { mode: 'hold', reason: 'Wrong template', author: 'localhost', expiresAt: expect.any(Number) },
  ]);
  expect(await read()).toContain('A kill switch is on');
  await submit('killswitches', 'killswitch.clear');
  expect(await killswitch.list()).toEqual([]);
  expect(await set({ name: 'SendMial' })).toContain('check its spelling');
});

test('lists a full limit, raises its live setting, and frees a holder', async () => {
  const { redis, jobsOf, read, submit, linkOf, cleanUps } = await startRig(server.url);
  const release = deferred();
  let started = 0;
  const limit = createSettings(redis).live('sync.limit', 1);
  const sync = defineJob({
    name: 'Sync',
    use: [throttle(redis, { concurrency: { limit, key: (tenant) => tenant } })],
    perform: () => started++ >= 0 && release.promise,
  });
  const { jobs, work } = jobsOf([sync]);
  await jobs.enqueueMany(sync, Array(6).fill('a&b'));
  await work();
  cleanUps.push(async () => release.resolve());
  await shows(read, 'limits', 'job:Sync concurrency a&b 5 1 of 1');
  await submit('limits', 'setting.set', { value: '3' }, 'sync.limit');
  await eventually(() => started === 3);
  await submit(await linkOf('limits', 'Holders'), 'limit.free', confirmed);
  await eventually(() => started === 4);
  expect(await submit('limits', 'setting.unset')).toContain('Unset "sync.limit"; it was 3.');
});

test('steers a batch, and shows why its jobs failed', async () => {
  const { redis, jobsOf, read, submit } = await startRig(server.url);
  const batches = createBatches(redis);
  let isBroken = true;
  const resize = defineJob({
    name: 'Resize',
    retry: 0,
    perform: (n) => n === 1 && isBroken && Promise.reject(new Error('Not a JPEG')),
  });
  const { jobs, work } = jobsOf([resize], [batches.middleware]);
  const { id } = await batches.create(jobs, { description: 'Album' }, (batch) =>
    batch.enqueueMany(resize, [1, 2]),
  );
  await submit('batches', 'batch.pause');
  expect(await read('batches')).toContain('Holding. It was paused.');
  await submit('batches', 'batch.resume');
  const worker = await work();
  await shows(read, `batches?id=${id}`, 'Error: Not a JPEG');
  isBroken = false;
  await eventually(async () =>
    expect(await submit('batches', 'batch.retry')).toContain('Retried 1 failed job of batch'),
  );
  await shows(read, 'batches', 'Album succeeded');
  await worker.stop();
  const second = await batches.create(jobs, {}, (batch) => batch.enqueue(resize, 3));
  await submit('batches', 'batch.cancel', confirmed);
  expect((await second.progress()).state).toBe('cancelled');
});

test('steers a chained job, and shows its set-aside items', async () => {
  const { redis, jobsOf, read, submit, linkOf } = await startRig(server.url);
  const check = defineChainedJob(redis, {
    name: 'Check',
    parallelism: createSettings(redis).live('chains', 0),
    itemRetry: 0,
    items: () => [1, 2, 3],
    process: (item) => item === 2 && Promise.reject(new Error('No address')),
  });
  const { jobs, work } = jobsOf([check]);
  await jobs.enqueue(check);
  await work();
  await shows(read, 'chained-jobs', 'Its parallelism is 0.');
  await submit('chained-jobs', 'chain.pause');
  await submit('chained-jobs', 'chain.parallelism', { value: '2' });
  await submit('chained-jobs', 'chain.resume');
  await shows(read, 'chained-jobs', 'Check completed');
  expect(await read(await linkOf('chained-jobs', 'Check'))).toContain('2 Error: No address');
  expect(await submit('chained-jobs', 'chain.retry')).toContain('Retried 1 failed item');
  await submit('chained-jobs', 'chain.cancel', confirmed);
  expect(await read('chained-jobs')).toContain('No chained job is running');
});

test('steers a backfill, and shows its failed rows', async () => {
  const db = sqlite(someUsers(10));
  const { read, submit, cleanUps } = await startRig(server.url, { backfillDatabase: db });
  expect(await read('backfills')).toContain('No backfill has been started');
  const backfill = defineBackfill({
    name: 'tidy',
    db,
    source: { table: 'users' },
    processBatch: (rows) => rows.some(({ id }) => id === 7) && Promise.reject(new Error('Bad row')),
  });
  cleanUps.push(() => backfill.close());
  await backfill.run({ logger });
  expect(await read('backfills?id=tidy')).toMatch(/Rows 9 of 10 Failed 1 .*id=7 .*Bad row/);
  expect(await submit('backfills', 'backfill.retry')).toContain('Retried 1 failed row');
  await submit('backfills', 'backfill.pause');
  expect(await submit('backfills', 'backfill.set', { value: '0' }, 'parallelism')).toContain(
    'from 1 to 100',
  );
  await submit('backfills', 'backfill.set', { value: '4' }, 'parallelism');
  expect(await backfill.admin.status('tidy')).toMatchObject({
    state: 'paused',
    settings: { parallelism: 4 },
  });
  await submit('backfills', 'backfill.resume');
  await submit('backfills', 'backfill.cancel', confirmed);
  expect(await read('backfills')).toContain('tidy cancelled');
});

test('steers a merge, and looks up one subject', async () => {
  const ledger = sqlite();
  const { redis, engine, read, submit, cleanUps } = await startRig(server.url, {
    mergeLedger: ledger,
  });
  const target = sqlite(`${USERS} insert into users values (1, 'user2@example.com')`);
  const merge = createMerge(defineMerge({ subject: 'users' }), {
    name: 'north',
    source: sqlite(someUsers(3)),
    target,
    ledger,
    logger,
  });
  cleanUps.push(() => merge.close());
  await merge.run({ redis, engine });
  expect(await read('merges?id=north')).toMatch(/Subjects 2 of 3 Failed 1 .*user2@example\.com/);
  expect(await read('merges?id=north&subject=1')).toContain('1 completed');
  expect(await read('merges?id=north&subject=2')).toContain('2 failed');
  expect(await submit('merges', 'merge.retry')).toContain('Retried 1 failed subject');
  await submit('merges', 'merge.rollout', { value: '12.5' });
  await submit('merges', 'merge.pause');
  expect(await merge.status()).toMatchObject({
    state: 'paused',
    rollout: { percent: 12.5 },
    subjects: { failed: 0 },
  });
  await submit('merges', 'merge.cancel', confirmed);
  expect((await merge.status()).state).toBe('cancelled');
  await submit('merges', 'merge.resume');
  expect((await merge.status()).state).not.toBe('cancelled');
  expect(await read('merges?id=south')).toContain('Not found');
});

test('says plainly that Redis is down, and still pauses a merge', async () => {
  const proxy = await startProxy(server.port);
  const redis = createRedis({ url: `redis://127.0.0.1:${proxy.port}`, timeout: 300 });
  onTestFinished(() => redis.close());
  const ledger = sqlite();
  const merge = createMerge(defineMerge({ subject: 'users' }), {
    name: 'north',
    source: sqlite(someUsers(1)),
    ledger,
  });
  onTestFinished(() => merge.close());
  await merge.prepare();
  const { url } = await serveDashboard(redis, {
    engine: redisEngine(redis),
    port: 0,
    mergeLedger: ledger,
  });
  await proxy.stop();
  const page = await fetch(url);
  expect([page.status, await page.text()]).toEqual([
    503,
    expect.stringContaining('Redis is not answering'),
  ]);
  expect(await visitor(url).submit('merges', 'merge.pause')).toContain(
    'Paused merge "north". It could not be logged',
  );
  expect((await merge.status()).state).toBe('paused');
});

test('the log keeps the latest thousand changes, in order', async () => {
  const { redis, engine, read } = await startRig(server.url);
  const operator = createOperator({ redis, engine }, { actor: 'ops', via: 'command' });
  const heard = nextEvents(dashboardEvents.changed);
  const record = (n) => operator.record({ action: 'test', changed: true, message: `Change ${n}.` });
  await record(0);
  await Promise.all(Array.from({ length: 1_001 }, (_, n) => record(n + 1)));
  expect(await heard).toEqual([
    { actor: 'ops', via: 'command', action: 'test', message: 'Change 0.' },
  ]);
  expect(await read('changes')).toMatch(/Change 1001\. ops Terminal .*Change 1000\./);
  expect((await read('changes?offset=998')).match(/Change \d+/g)).toEqual(['Change 3', 'Change 2']);
});

test('a change whose reply is lost is logged once', async () => {
  const proxy = await startProxy(server.port);
  onTestFinished(() => proxy.stop());
  const { post, read } = await startRig(`redis://127.0.0.1:${proxy.port}`);
  await post({ do: 'setting.set', name: 'first', value: '1' });
  const dropped = proxy.dropReplyTo('setting.set');
  await post({ do: 'setting.set', name: 'second', value: '2' });
  await dropped;
  expect((await read('changes')).match(/Set "second"/g)).toHaveLength(1);
});

test('draws the chart and keeps the log on the in-process Redis', async () => {
  const embedded = await startEmbeddedRedis({ kind: 'in-process' });
  onTestFinished(() => embedded.close());
  const { post, read } = await startRig(embedded.url);
  await post({ do: 'queue.pause', queue: 'mail' });
  expect(await read('changes')).toContain('Paused queue "mail"');
  await shows(read, '', 'Processed 0/s');
});
