import { createBatches, type OpenBatch } from '@sluiceway/batch';
import { deferred, eventually, nextEvents, spawnScript } from '@sluiceway/harness';
import { range } from '@sluiceway/harness/namespaces';
import { jobEvents } from '@sluiceway/jobs';
import { expect, test } from 'vitest';
import { useBatches } from './fixtures/site.js';

const setUp = useBatches();
const death = expect.stringMatching(/^death/);

test('a batch reports its progress, and succeeds after the jobs that its members add', async () => {
  const { redis, server, batches, jobs, member, callbacks, expectCallbacks, keysOf } = await setUp(
    (depth, job) => depth > 0 && batches.of(job).enqueueMany(member, [depth - 1, depth - 1]),
  );
  const options = { description: 'A <tree>', ...callbacks };
  const batch = await batches.create(jobs, options, (open) => open.enqueueMany(member, [3, 3]));
  expect(await createBatches(redis).list()).toMatchObject([
    { id: batch.id, description: 'A <tree>', state: 'running', total: 2, pending: 2, percent: 0 },
  ]);
  await jobs.work();
  await expectCallbacks('complete 0', 'success 0');
  const progress = { state: 'succeeded', total: 30, done: 30, failed: 0, percent: 100 };
  expect(await batch.progress()).toMatchObject(progress);
  for (const key of await keysOf('batch')) expect(await server.client.pttl(key)).toBeGreaterThan(0);
});

test('members that finish during the filling do not complete the batch', async () => {
  const { batches, jobs, member, callbacks, expectCallbacks } = await setUp();
  await jobs.work();
  await batches.create(jobs, callbacks, async (batch) => {
    await Promise.all([nextEvents(jobEvents.finished), batch.enqueue(member, 1)]);
    expect(await batch.progress()).toMatchObject({
      state: 'filling',
      done: 1,
      completedAt: undefined,
    });
    // Not awaited, and counted all the same.
    void batch.enqueue(member, 2);
  });
  await expectCallbacks('complete 0', 'success 0');
  expect(await batches.list()).toMatchObject([{ done: 2 }]);
});

test('an empty batch completes', async () => {
  const { batches, jobs, callbacks, expectCallbacks } = await setUp();
  const batch = await batches.create(jobs, callbacks, () => {});
  await jobs.work();
  await expectCallbacks('complete 0', 'success 0');
  expect(await batch.progress()).toMatchObject({ total: 0, percent: 100 });
});

test('a member that is delivered twice is counted once', async () => {
  const { batches, jobs, member, callbacks, expectCallbacks } = await setUp();
  const batch = await batches.create(jobs, callbacks, (open) => open.enqueueMany(member, range(3)));
  // Thrown after the batch has counted the job, so the engine delivers it again.
  const seen = new Set<string>();
  const settle = ({ id, name }) => {
    if (name === 'Member' && seen.size < seen.add(id).size) throw new Error('again');
  };
  const runs = nextEvents(jobEvents.finished, 6, ({ name }) => name === 'Member');
  await Promise.all([runs, jobs.work({ use: [{ settle }] })]);
  await expectCallbacks('complete 0', 'success 0');
  expect(await batch.progress()).toMatchObject({ total: 3, done: 3, pending: 0 });
});

test('deaths are listed and called back once, and success follows their retry', async () => {
  let isBroken = true;
  const { batches, jobs, member, callbacks, expectCallbacks } = await setUp((n, { attempt }) => {
    if (n === 0 && attempt === 1) throw new Error('only once');
    if (n > 1 && isBroken) throw new RangeError(`bad ${n}`);
  });
  const batch = await batches.create(jobs, callbacks, (open) => open.enqueueMany(member, range(4)));
  await jobs.work();
  await expectCallbacks('complete 0', death);
  expect(await batch.progress()).toMatchObject({ state: 'complete', done: 2, failed: 2 });
  const failures = await batch.failures();
  expect(failures.map(({ error }) => error.message).sort()).toEqual(['bad 2', 'bad 3']);
  expect(await batch.failures({ offset: 1 })).toMatchObject([
    { id: failures[1].id, name: 'Member' },
  ]);

  isBroken = false;
  expect(await batch.retryFailed(jobs.engine)).toBe(2);
  await expectCallbacks('complete 0', death, 'success 0');
  expect(await batch.failures()).toEqual([]);
});

test('a member that a kill switch drops counts as failed, at enqueue too', async () => {
  const { batches, jobs, member, callbacks, killswitch, expectCallbacks } = await setUp();
  const batch = await batches.create(jobs, callbacks, async (open) => {
    await open.enqueue(member, 1);
    await killswitch.set(member, 'blackhole');
    expect(await open.enqueue(member, 2)).toMatchObject({ status: 'dropped' });
  });
  await jobs.work();
  await expectCallbacks('complete 0', death);
  expect(await batch.progress()).toMatchObject({ total: 2, failed: 2 });
  expect((await batch.failures()).map(({ error }) => error.message)).toEqual([
    'The job was dropped at enqueue.',
    'Stopped by the kill switch "Member".',
  ]);
});

test('a pause parks the members, and resume runs them', async () => {
  const { batches, jobs, member, callbacks, expectCallbacks } = await setUp();
  const batch = await batches.create(jobs, callbacks, (open) => open.enqueueMany(member, range(5)));
  await batch.pause();
  await jobs.work();
  await eventually(async () => (await jobs.engine.admin.stats()).parked === 5);
  expect(await batch.progress()).toMatchObject({ state: 'paused', pending: 5 });
  await batch.resume();
  await expectCallbacks('complete 0', 'success 0');
});

test('cancel drops the members that have not started, and the batch never succeeds', async () => {
  const cancelled = deferred();
  const { batches, jobs, member, callbacks, expectCallbacks } = await setUp(
    () => cancelled.promise,
  );
  const batch = await batches.create(jobs, callbacks, (open) => open.enqueueMany(member, range(5)));
  await Promise.all([nextEvents(jobEvents.started), jobs.work({ concurrency: 1 })]);
  expect(await batch.cancel()).toBe(true);
  cancelled.resolve();
  await expectCallbacks('complete 0');
  expect(await batch.progress()).toMatchObject({ state: 'cancelled', done: 1, cancelled: 4 });
  expect(await batch.cancel()).toBe(false);
});

test('a fill that throws leaves a batch that completes without success', async () => {
  const { batches, jobs, member, callbacks, expectCallbacks } = await setUp();
  let leaked: OpenBatch;
  const creating = batches.create(jobs, callbacks, async (batch) => {
    leaked = batch;
    await batch.enqueue(member, 1);
    throw new Error('no more rows');
  });
  await expect(creating).rejects.toThrow('no more rows');
  await expect(leaked.enqueue(member, 2)).rejects.toMatchObject({ code: 'BATCH_CLOSED' });
  await jobs.work();
  await expectCallbacks('complete 0');
  expect(await leaked.progress()).toMatchObject({ state: 'complete', reason: expect.any(String) });
});

test('each callback is enqueued once, wherever a process is killed', async () => {
  async function crashAt(point: string) {
    const { server, namespace, jobs, batches, expectCallbacks } = await setUp();
    const fixture = new URL('./fixtures/process.ts', import.meta.url);
    const child = await spawnScript(fixture, [server.url, namespace, point]);
    await child.line('hanging');
    await child.kill();
    await jobs.work();
    await expectCallbacks('complete 0', ...(point === 'filling' ? [] : ['success 0']));
    expect(await batches.list(), point).toMatchObject([{ total: 3, done: 3 }]);
  }
  await Promise.all(['filling', 'member', 'before Callback', 'after Callback'].map(crashAt));
});
