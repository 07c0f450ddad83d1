import assert from 'node:assert/strict';
import type { EnqueueResult } from '../enqueuer.js';
import { type Cases, range, until } from './rig.js';

const statuses = (results: EnqueueResult[]): string[] => results.map(({ status }) => status);

export const identityCases: Cases = {
  async 'enqueues an id once, even after its job has finished'(rig) {
    const job = rig.define();
    for (const id of ['batch:1/done {ž}', '42']) {
      const twins = await Promise.all(range(4).map(() => rig.jobs.enqueue(job, id, { id })));
      assert.deepEqual(statuses(twins).sort(), ['duplicate', 'duplicate', 'duplicate', 'enqueued']);
    }
    await rig.jobs.work();
    await rig.counts({ processed: 2, running: 0 });
    for (const { payload, job } of rig.runs) assert.equal(job.id, payload);
    const again = [job.with(0, { id: '42' }), job.with(0, { id: 'x' }), job.with(0, { id: 'x' })];
    assert.deepEqual(statuses(await rig.jobs.enqueueMany(again)), [
      'duplicate',
      'enqueued',
      'duplicate',
    ]);
  },

  async 'frees an id once its job has finished and its window has passed'(rig) {
    const job = rig.define();
    const enqueue = async (id: string, delay: number): Promise<string> =>
      (await rig.jobs.enqueue(job, id, { id, delay, idWindow: 20 })).status;
    await enqueue('unfinished', 3_600_000);
    await enqueue('finished', 0);
    await rig.jobs.work();
    await rig.ran(1);
    await until(async () => assert.equal(await enqueue('finished', 0), 'enqueued'));
    assert.equal(await enqueue('unfinished', 0), 'duplicate');
    await rig.ran(2);
  },

  async 'keeps a job unique until it is done'(rig) {
    const { opened, open } = rig.gate();
    const job = rig.define({ unique: true }, () => opened);
    const first = await rig.jobs.enqueueMany(job, ['a', 'a', 'b']);
    assert.deepEqual(statuses(first), ['enqueued', 'duplicate', 'enqueued']);
    await rig.jobs.work();
    await rig.ran(2);
    assert.equal((await rig.jobs.enqueue(job, 'a')).status, 'duplicate');
    open();
    await rig.counts({ processed: 2, running: 0 });
    assert.equal((await rig.jobs.enqueue(job, 'a')).status, 'enqueued');
  },

  async 'keeps a job unique until it starts, and then its twin'(rig) {
    const gates = [rig.gate(), rig.gate()];
    const job = rig.define(
      { unique: { until: 'started' } },
      () => gates[rig.runs.length - 1]?.opened,
    );
    await rig.jobs.enqueue(job, 'a');
    assert.equal((await rig.jobs.enqueue(job, 'a')).status, 'duplicate');
    await rig.jobs.work({ concurrency: 1 });
    await rig.ran(1);
    assert.equal((await rig.jobs.enqueue(job, 'a', { delay: '1h' })).status, 'enqueued');
    gates[0]?.open();
    await rig.counts({ processed: 1, running: 0 });
    assert.equal((await rig.jobs.enqueue(job, 'a')).status, 'duplicate');
  },

  async 'frees a unique key when its job dies or is deleted'(rig) {
    const job = rig.define({ unique: true, retry: 0 }, () => Promise.reject(new Error('boom')));
    await rig.jobs.enqueueMany([job.with('dies'), job.with('deleted', { delay: '1h' })]);
    await rig.jobs.work();
    await rig.counts({ dead: 1 });
    await rig.engine.admin.delete((await rig.engine.admin.list({ state: 'scheduled' })).jobs);
    const again = await rig.jobs.enqueueMany(job, ['dies', 'deleted']);
    assert.deepEqual(statuses(again), ['enqueued', 'enqueued']);
  },
};
