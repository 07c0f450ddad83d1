import assert from 'node:assert/strict';
import { type Cases, type Rig, range } from './rig.js';

async function fill(rig: Rig, count: number, ...queues: string[]): Promise<void> {
  const job = rig.define();
  for (const queue of queues)
    await rig.jobs.enqueueMany(
      job,
      range(count).map(() => queue),
      { queue },
    );
}

export const queueCases: Cases = {
  async 'works only on its own queues, whatever their names hold'(rig) {
    await fill(rig, 1, 'other', 'a:b {ž}');
    await rig.jobs.work({ queues: ['a:b {ž}'] });
    await rig.counts({ processed: 1, waiting: 1 });
    assert.deepEqual(
      rig.runs.map(({ job }) => job.queue),
      ['a:b {ž}'],
    );
  },

  async 'runs lower priorities first, and equal ones in order'(rig) {
    const job = rig.define();
    const enqueue = async (): Promise<void> => {
      for (const [index, priority] of [5, 0, 1_000_000, 1, 5, 0].entries()) {
        await rig.jobs.enqueue(job, index, { priority });
      }
    };
    if (!(await rig.supports('priority', enqueue))) return;
    await rig.counts({ waiting: 6 });
    await rig.jobs.work({ concurrency: 1 });
    await rig.ran(6);
    assert.deepEqual(rig.payloads, [1, 5, 3, 0, 4, 2]);
  },

  async 'shares one concurrency among the queues of a pool'(rig) {
    const { opened, open } = rig.gate();
    const job = rig.define({}, () => opened);
    for (const queue of ['a', 'b']) await rig.jobs.enqueueMany(job, range(3), { queue });
    await rig.jobs.work({ queues: ['a', 'b'], concurrency: 2 });
    await rig.ran(2);
    await rig.engine.admin.stats();
    assert.equal(rig.runs.length, 2);
    open();
    await rig.counts({ processed: 6 });
  },

  async 'empties a pool of queues, in strict order where it can'(rig) {
    await fill(rig, 3, 'low', 'high');
    await rig.jobs.work({ queues: ['high', 'low'], concurrency: 1 });
    await rig.ran(6);
    if (rig.lacks.includes('strict-order')) return;
    assert.deepEqual(rig.payloads, ['high', 'high', 'high', 'low', 'low', 'low']);
  },

  async 'draws from queues by weight'(rig) {
    await fill(rig, 400, 'light', 'heavy');
    const queues = [
      ['light', 1],
      ['heavy', 3],
    ] as const;
    if (!(await rig.supports('weights', () => rig.jobs.work({ queues, concurrency: 4 })))) return;
    await rig.ran(800);
    const heavy = rig.payloads.slice(0, 400).filter((queue) => queue === 'heavy').length;
    // 300 is expected; these bounds are over six standard deviations away.
    assert.ok(heavy > 240 && heavy < 360, `${heavy} of the first 400 were heavy`);
  },

  async 'finds queues by wildcard, new ones too'(rig) {
    await fill(rig, 1, 'mail_a', 'other');
    if (!(await rig.supports('wildcards', () => rig.jobs.work({ queues: ['mail_*'] })))) return;
    await rig.ran(1);
    await fill(rig, 1, 'mail_b');
    await rig.counts({ processed: 2, waiting: 1 });
    assert.deepEqual(rig.payloads, ['mail_a', 'mail_b']);
  },

  async 'keeps a full pool from holding up another'(rig) {
    const { opened } = rig.gate();
    await rig.jobs.enqueueMany(
      rig.define({ queue: 'slow' }, () => opened),
      range(3),
    );
    await fill(rig, 5, 'fast');
    const pools = ['slow', 'fast'].map((queue) => ({ queues: [queue], concurrency: 1 }));
    await rig.jobs.work({ pools });
    await rig.counts({ processed: 5, running: 1, waiting: 2 });
  },

  async 'leaves a paused queue alone until it is resumed'(rig) {
    await rig.engine.admin.pause('held');
    await fill(rig, 2, 'held', 'free');
    await rig.jobs.work({ queues: ['held', 'free'] });
    await rig.counts({ processed: 2, waiting: 2 });
    const { queues } = await rig.engine.admin.stats();
    assert.deepEqual(
      queues.filter(({ paused }) => paused).map(({ name }) => name),
      ['held'],
    );
    assert.deepEqual(rig.payloads, ['free', 'free']);
    await rig.engine.admin.resume('held');
    await rig.counts({ processed: 4 });
  },
};
