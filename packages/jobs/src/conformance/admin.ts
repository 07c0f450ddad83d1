import assert from 'node:assert/strict';
import type { JobQuery } from '../engine-admin.js';
import { type Cases, type Rig, range, until } from './rig.js';

async function listPayloads(rig: Rig, query: JobQuery): Promise<unknown[]> {
  const { jobs, cursor } = await rig.engine.admin.list(query);
  assert.ok(jobs.length <= (query.limit ?? 25));
  const rest = cursor === undefined ? [] : await listPayloads(rig, { ...query, cursor });
  return [...jobs.map(({ payload }) => payload), ...rest];
}

export const adminCases: Cases = {
  async 'reports the backlog and latency of each queue'(rig) {
    await rig.jobs.enqueueMany(rig.define({ queue: 'mail' }), range(3));
    await until(async () => {
      const mail = (await rig.engine.admin.stats()).queues.find(({ name }) => name === 'mail');
      assert.deepEqual([mail?.waiting, mail?.paused], [3, false]);
      assert.ok(mail && mail.latencyMs >= 20 && mail.latencyMs < 60_000);
    });
  },

  async 'pages through jobs in the order that they will run, and searches them'(rig) {
    const job = rig.define();
    await rig.jobs.enqueueMany(job, range(30));
    await rig.jobs.enqueue(job, 'A Needle', { queue: 'other' });
    await rig.jobs.enqueueMany([
      job.with('later', { delay: '2h' }),
      job.with('soon', { delay: '1h' }),
    ]);
    assert.deepEqual(
      await listPayloads(rig, { state: 'waiting', queue: 'default', limit: 7 }),
      range(30),
    );
    assert.equal((await listPayloads(rig, { state: 'waiting', limit: 7 })).length, 31);
    assert.deepEqual(await listPayloads(rig, { state: 'waiting', search: 'nEEDLE' }), ['A Needle']);
    assert.deepEqual(await listPayloads(rig, { state: 'scheduled' }), ['soon', 'later']);
    assert.deepEqual(await listPayloads(rig, { state: 'scheduled', queue: 'other' }), []);
  },

  async 'retries dead, retrying and scheduled jobs at once, and only once'(rig) {
    const failAtFirst = (): void => assert.ok(rig.runs.length > 2);
    await rig.jobs.enqueue(rig.define({ retry: 0 }, failAtFirst));
    await rig.jobs.enqueue(rig.define({ backoff: '1h' }, failAtFirst));
    await rig.jobs.enqueue(rig.define(), undefined, { delay: '1h' });
    await rig.jobs.work();
    await rig.counts({ dead: 1, retrying: 1, scheduled: 1 });
    for (const state of ['dead', 'retrying', 'scheduled'] as const) {
      const handles = JSON.parse(JSON.stringify((await rig.engine.admin.list({ state })).jobs));
      assert.equal(await rig.engine.admin.retry(handles), 1);
      assert.equal(await rig.engine.admin.retry(handles), 0);
    }
    await rig.ran(5);
    await rig.counts({ dead: 0, retrying: 0, scheduled: 0, waiting: 0, running: 0 });
  },

  async 'deletes the chosen jobs and no others'(rig) {
    await rig.jobs.enqueueMany(rig.define(), range(3));
    const chosen = (await rig.engine.admin.list({ state: 'waiting' })).jobs.slice(1, 2);
    assert.equal(await rig.engine.admin.delete(chosen), 1);
    assert.equal(await rig.engine.admin.delete(chosen), 0);
    assert.deepEqual(await listPayloads(rig, { state: 'waiting' }), [0, 2]);
  },

  async 'lists live processes and what each is running'(rig) {
    const { opened, open } = rig.gate();
    const job = rig.define({}, () => opened);
    const { id } = await rig.jobs.enqueue(job, 'x');
    const worker = await rig.jobs.work({ concurrency: 4, tag: 'blue' });
    await until(async () => {
      const [info, ...others] = await rig.engine.admin.processes();
      assert.deepEqual(
        [others, info?.id, info?.pid, info?.tag, info?.queues, info?.concurrency],
        [[], worker.id, process.pid, 'blue', ['default'], 4],
      );
      assert.deepEqual(
        info?.running.map((run) => [run.id, run.name, run.payload]),
        [[id, job.name, 'x']],
      );
    });
    open();
    await worker.stop();
    await until(async () => assert.deepEqual(await rig.engine.admin.processes(), []));
  },
};
