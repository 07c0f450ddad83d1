import assert from 'node:assert/strict';
import { deferJob } from '../outcome.js';
import { type Cases, endWith, range, until } from './rig.js';

const HOUR_MS = 3_600_000;

function boom(): never {
  throw new RangeError('boom');
}

export const outcomeCases: Cases = {
  async 'retries a failure, then keeps it in the dead set with its error'(rig) {
    const { id } = await rig.jobs.enqueue(rig.define({ retry: 2, backoff: 10 }, boom), { n: 1 });
    await rig.jobs.work();
    await rig.counts({ dead: 1, processed: 3, failed: 3, retrying: 0 });
    assert.deepEqual(
      rig.runs.map(({ job }) => [job.id, job.attempt]),
      [
        [id, 1],
        [id, 2],
        [id, 3],
      ],
    );
    const [dead] = (await rig.engine.admin.list({ state: 'dead' })).jobs;
    assert.deepEqual(
      [dead?.id, dead?.payload, dead?.failures, dead?.error?.name, dead?.error?.message],
      [id, { n: 1 }, 3, 'RangeError', 'boom'],
    );
    assert.match(dead?.error?.stack ?? '', /boom/);
  },

  async 'sends a failure to the dead set with retry 0, and drops it with retry false'(rig) {
    await rig.jobs.enqueue(rig.define({ retry: 0 }, boom));
    await rig.jobs.enqueue(rig.define({ retry: false }, boom));
    await rig.jobs.work();
    await rig.counts({ dead: 1, retrying: 0, waiting: 0, running: 0 });
    await rig.ran(2);
  },

  async 'retries a job whose name it does not know'(rig) {
    await rig.jobs.enqueue('Elsewhere', 1);
    await rig.jobs.work();
    await rig.counts({ retrying: 1, dead: 0 });
  },

  async 'spends no retry on a deferral, and keeps the meta'(rig) {
    const job = rig.define({ retry: 0 }, (payload, { meta }) => {
      (payload as { n: number }).n++;
      meta.count = Number(meta.count ?? 0) + 1;
      if (meta.count <= 6) throw deferJob(meta.count % 2 === 0 ? 0 : 5);
    });
    await rig.jobs.enqueue(job, { n: 0 });
    await rig.jobs.work();
    await rig.counts({ processed: 1, failed: 0, dead: 0 });
    assert.deepEqual(
      rig.runs.map(({ job }) => job.attempt),
      range(7).fill(1),
    );
    assert.deepEqual(rig.payloads.at(-1), { n: 1 });
  },

  async 'sends a job deferred with no delay to the back'(rig) {
    const job = rig.define({}, () => {
      if (rig.runs.length === 1) throw deferJob();
    });
    await rig.jobs.enqueueMany(job, ['a', 'b', 'c']);
    await rig.jobs.work({ concurrency: 1 });
    await rig.ran(4);
    assert.deepEqual(rig.payloads, ['a', 'b', 'c', 'a']);
  },

  async 'holds a parked job, in no slot, until it is woken'(rig) {
    let parked = 0;
    const job = rig.define({ retry: 0 }, (_payload, { meta }) => {
      if (meta.parked) return;
      meta.parked = true;
      throw endWith({ type: 'park', by: 'test', fallbackMs: HOUR_MS, onParked: () => parked++ });
    });
    const results = await rig.jobs.enqueueMany(job, range(4));
    const refs = results.map(({ id }) => ({ id, queue: 'default' }));
    assert.deepEqual(await rig.engine.wake(refs.slice(0, 1)), [false]);
    const worker = await rig.jobs.work({ concurrency: 1 });
    await until(() => assert.equal(parked, 4));
    await worker.stop();
    await rig.counts({ parked: 4, scheduled: 0, processed: 0, running: 0 });
    const chosen = [refs[2], refs[0], { id: 'none', queue: 'default' }] as typeof refs;
    assert.deepEqual(await rig.engine.wake(chosen), [true, true, false]);
    assert.deepEqual(await rig.engine.wake(chosen), [false, false, false]);
    await rig.jobs.work({ concurrency: 1 });
    await rig.counts({ parked: 2, processed: 2, failed: 0 });
    assert.deepEqual(rig.payloads.slice(4), [2, 0]);
  },

  async 'finds a job that is woken from onParked'(rig) {
    const job = rig.define({}, (_payload, { id, queue }) => {
      const onParked = (): void => void rig.engine.wake([{ id, queue }]);
      if (rig.runs.length < 5)
        throw endWith({ type: 'park', by: 'test', fallbackMs: HOUR_MS, onParked });
    });
    await rig.jobs.enqueue(job);
    await rig.jobs.work();
    await rig.counts({ processed: 1, parked: 0 });
  },

  async 'runs a parked job at its fallback time'(rig) {
    const job = rig.define({}, () => {
      if (rig.runs.length === 1) throw endWith({ type: 'park', by: 'test', fallbackMs: 50 });
    });
    await rig.jobs.enqueue(job);
    await rig.jobs.work();
    await rig.counts({ processed: 1, parked: 0 });
  },

  async 'lets a control drop a job or send it to the dead set'(rig) {
    const job = rig.define({}, (type) => {
      throw endWith({ type: type as 'dead' | 'discard', by: 'test', error: new Error('stopped') });
    });
    await rig.jobs.enqueueMany(job, ['dead', 'discard']);
    await rig.jobs.work();
    await rig.ran(2);
    await rig.counts({ dead: 1, retrying: 0, waiting: 0, running: 0 });
  },
};
