import assert from 'node:assert/strict';
import { once } from 'node:events';
import { type Cases, range } from './rig.js';

// The store's clock and ours round differently.
const CLOCK_SLACK_MS = 5;

export const deliveryCases: Cases = {
  async 'delivers a queue in order, with ids and names'(rig) {
    const job = rig.define({ name: 'Billing::Charge' });
    const results = await rig.jobs.enqueueMany(job, range(20));
    await rig.jobs.work({ concurrency: 1 });
    await rig.counts({ processed: 20, failed: 0, waiting: 0, running: 0 });
    assert.deepEqual(
      rig.runs.map(({ payload, job }) => [payload, job.id, job.name, job.queue, job.attempt]),
      results.map(({ id }, index) => [index, id, 'Billing::Charge', 'default', 1]),
    );
    assert.ok(rig.runs.every(({ job, at }) => Math.abs(at - job.enqueuedAt) < 60_000));
  },

  async 'keeps every payload and meta exactly'(rig) {
    const payloads = [
      ...[undefined, null, false, 0, '', [], {}, [[]], [1, 2], { a: { b: [] } }],
      ...[Number.MAX_SAFE_INTEGER, 0.1 + 0.2, '"\\\n\0 ž 😀 \ud800', { jid: 'x', queue: 'y' }],
      { at: new Date(5), big: 2n ** 70n, bytes: Buffer.from([0, 255]) },
    ];
    const meta = { note: { list: [], large: Number.MAX_SAFE_INTEGER } };
    await rig.jobs.enqueueMany(rig.define(), payloads);
    await rig.jobs.enqueueMany(rig.define(), payloads, { meta });
    await rig.jobs.enqueue(rig.define({ positional: true }), [1, 'two']);
    await rig.jobs.work({ concurrency: 1 });
    await rig.ran(payloads.length * 2 + 1);
    assert.deepEqual(rig.payloads, [...payloads, ...payloads, [1, 'two']]);
    assert.deepEqual(rig.runs[payloads.length]?.job.meta.note, meta.note);
  },

  async 'gives each job to one of several workers'(rig) {
    const job = rig.define();
    await Promise.all(range(3).map(() => rig.jobs.work({ concurrency: 20 })));
    await rig.jobs.enqueueMany(job, range(1_200));
    await rig.counts({ processed: 1_200, waiting: 0, running: 0 });
    assert.deepEqual(
      (rig.payloads as number[]).sort((a, b) => a - b),
      range(1_200),
    );
  },

  async 'takes no more jobs than it has free slots'(rig) {
    const { opened, open } = rig.gate();
    await rig.jobs.enqueueMany(
      rig.define({}, () => opened),
      range(10),
    );
    await rig.jobs.work({ concurrency: 3 });
    await rig.ran(3);
    await rig.counts({ waiting: 7, running: 3 });
    open();
    await rig.ran(10);
  },

  async 'runs delayed jobs when due and not before'(rig) {
    const job = rig.define();
    await rig.jobs.work();
    const start = Date.now();
    await rig.jobs.enqueueMany([
      job.with(3_600_000, { delay: '1h' }),
      job.with(300, { at: start + 300 }),
      job.with(150, { delay: 150 }),
      job.with(0, { at: new Date(1) }),
      ...[0, 0.4, 1, 2].map((delay) => job.with(0, { delay })),
    ]);
    await rig.counts({ processed: 7, scheduled: 1 });
    for (const { payload, at } of rig.runs)
      assert.ok(at - start >= Number(payload) - CLOCK_SLACK_MS);
  },

  async 'lets running jobs finish at a stop, and fetches no more'(rig) {
    const { opened, open } = rig.gate();
    await rig.jobs.enqueueMany(
      rig.define({}, () => opened),
      range(3),
    );
    const worker = await rig.jobs.work({ concurrency: 1 });
    await rig.ran(1);
    assert.equal(worker.health().ok, true);
    const stopped = worker.stop();
    open();
    await stopped;
    await rig.counts({ processed: 1, waiting: 2, running: 0 });
    assert.equal(rig.runs.length, 1);
  },

  async 'puts back what a stop cut short, with its progress and its retries'(rig) {
    const job = rig.define({ retry: 0 }, async (_payload, { meta, saveMeta, signal }) => {
      if (meta.cursor !== undefined) return;
      meta.cursor = 7;
      await saveMeta();
      if (!signal.aborted) await once(signal, 'abort');
    });
    await rig.jobs.enqueue(job);
    const worker = await rig.jobs.work();
    await rig.ran(1);
    await worker.stop({ timeout: 0 });
    await rig.counts({ processed: 0, running: 0, dead: 0 });
    await rig.jobs.work();
    await rig.counts({ processed: 1, failed: 0 });
    assert.deepEqual([rig.runs[1]?.job.meta.cursor, rig.runs[1]?.job.attempt], [7, 1]);
  },
};
