import { createLogger, SluicewayError, toMs } from '@sluiceway/core';
import { checkChoice, checkOptions } from '@sluiceway/core/internal';
import { jobsFromSetup } from '../create-jobs.js';
import type { Engine, NewJob, StoreResult } from '../engine.js';
import { JobRunner } from '../job-runner.js';
import { placesIn } from '../memory/admin.js';
import { openMemory } from '../memory/engine.js';
import type { Place } from '../memory/store.js';
import { planRecurrences } from '../recurring.js';
import { failureOf } from '../report.js';
import { createSetup } from '../setup.js';
import { JobLog, nameOf } from './job-log.js';
import type { DrainOptions, TestJobs, TestJobsOptions } from './types.js';

const MAX_RUNS = 100_000;

/** `createJobs` for tests: it needs no Redis, leaves controls out, and records what happens. */
export function createTestJobs(options: TestJobsOptions = {}): TestJobs {
  const { mode = 'fake', now: start = Date.now(), ...rest } = options;
  checkChoice(mode, 'createTestJobs: mode', ['fake', 'inline']);
  let now = Number(start);
  let memory = openMemory(() => now);

  const engine: Engine = {
    name: 'test',
    get admin(): Engine['admin'] {
      return memory.engine.admin;
    },
    async enqueue(batch: NewJob[]): Promise<StoreResult[]> {
      const results: StoreResult[] = [];
      for (const job of batch) results.push(await accept(job));
      return results;
    },
    work: async () => {
      throw new SluicewayError(
        'UNSUPPORTED',
        'Test jobs have no workers; call drain, or use memoryEngine.',
      );
    },
    wake: (refs) => memory.engine.wake(refs),
    close: async () => {},
  };
  const setup = {
    ...createSetup({ logger: createLogger('silent'), ...rest, engine }),
    withoutControls: true,
  };
  const jobs = jobsFromSetup(setup);
  const runner = new JobRunner({
    setup,
    jobs,
    quiet: false,
    canYield: true,
    saveMeta: async () => {},
  });
  const recurrences = planRecurrences(setup.jobs, setup.recurring ?? [], setup.codec);
  const enqueued = new JobLog('enqueued', setup.codec);
  const performed = new JobLog('performed', setup.codec);

  async function accept(job: NewJob): Promise<StoreResult> {
    const isInline = mode === 'inline';
    const result = memory.store.add(isInline ? { ...job, at: undefined, delayMs: undefined } : job);
    if (result.status !== 'enqueued') return result;
    enqueued.entries.push({ job, at: job.at ?? now + (job.delayMs ?? 0) });
    if (!isInline) return result;
    const error = await runAll((place) => place.entry.job.id === job.id, true).then(
      () => undefined,
      (thrown: Error) => thrown,
    );
    return error === undefined ? result : { status: 'failed', error };
  }

  async function runAll(
    chosen: (place: Place) => boolean,
    throwOnFailure: boolean,
  ): Promise<number> {
    const { store } = memory;
    let runs = 0;
    while (runs < MAX_RUNS) {
      store.promote();
      const due = placesIn(store, 'waiting').filter(chosen);
      if (due.length === 0) return runs;
      for (const place of due) {
        // A job may itself have drained this one.
        if (place.entry.place !== place) continue;
        const delivery = store.deliver(place);
        const outcome = await runner.run(delivery);
        store.settle(place.entry, delivery, outcome);
        performed.entries.push({ job: place.entry.job, at: now, outcome });
        runs++;
        const error = failureOf(outcome);
        if (error !== undefined && throwOnFailure) throw error;
      }
    }
    const message = `Jobs are still due after ${MAX_RUNS} runs; does one enqueue itself for ever?`;
    throw new SluicewayError('DRAIN_ENDLESS', message);
  }

  async function drain(drainOptions: DrainOptions = {}): Promise<number> {
    checkOptions(drainOptions, 'drain', ['job', 'queue', 'throwOnFailure']);
    const { job: only, queue, throwOnFailure = true } = drainOptions;
    const chosen = ({ entry: { job } }: Place): boolean =>
      nameOf(only ?? job.name) === job.name && (queue ?? job.queue) === job.queue;
    return runAll(chosen, throwOnFailure);
  }

  async function advanceTo(end: number): Promise<void> {
    const ticks = recurrences.flatMap((recurrence) => {
      const times: number[] = [];
      for (let at = recurrence.next(now); at !== undefined && at <= end; at = recurrence.next(at)) {
        times.push(at);
      }
      return times.map((at) => ({ at, recurrence }));
    });
    for (const { at, recurrence } of ticks.sort((a, b) => a.at - b.at)) {
      now = at;
      await recurrence.enqueue(jobs, at);
    }
    now = end;
  }

  return {
    ...jobs,
    clock: { now: () => now, advance: async (by) => advanceTo(now + toMs(by, 'clock.advance')) },
    drain,
    enqueued: (job) => enqueued.list(job),
    performed: (job) => performed.list(job),
    assertEnqueued: (job, filter) => enqueued.assert(job, filter),
    assertPerformed: (job, filter) => performed.assert(job, filter),
    clear(): void {
      memory = openMemory(() => now);
      enqueued.entries = [];
      performed.entries = [];
    },
  };
}
