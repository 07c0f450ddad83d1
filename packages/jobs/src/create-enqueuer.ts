import { SluicewayError } from '@sluiceway/core';
import { checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { afterCommit } from './after-commit.js';
import { createDraft, type Draft, type EnqueuePlan, planEnqueue } from './draft.js';
import type { EnqueueOptions, EnqueueResult, Enqueuer, JobRequest } from './enqueuer.js';
import type { AnyJobDefinition, JobSettings } from './job-definition.js';
import type { Jobs } from './jobs.js';
import { applySchema } from './schema.js';
import { failed, send } from './sender.js';
import { perDefinition, type Setup } from './setup.js';

const BULK_OPTIONS = ['delay', 'at', 'queue', 'priority', 'meta', 'engineOptions'];
const OPTIONS = [...BULK_OPTIONS, 'id', 'idWindow'];
const REQUEST_OPTIONS = [...OPTIONS, 'job', 'payload'];
// Bounds the memory of a bulk enqueue, and how long it holds the event loop.
const CHUNK_SIZE = 5_000;

type Target = AnyJobDefinition | string;

export interface ClosableEnqueuer extends Enqueuer, Pick<Jobs, 'afterCommit'> {
  /** Refuses further enqueues, and resolves when those under way have ended. */
  close(): Promise<void>;
}

/** The first stack frame outside `boundary`. */
function callerOf(boundary: (...args: never[]) => unknown): string | undefined {
  const trace: { stack?: string } = {};
  Error.captureStackTrace(trace, boundary);
  return trace.stack?.split('\n')[1]?.replace(/^\s*at /, '');
}

function isIterable(value: unknown): value is Iterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.iterator in value;
}

export function createEnqueuer(setup: Setup): ClosableEnqueuer {
  const planOfJob = perDefinition((job: JobSettings<unknown>) => planEnqueue(setup, job));
  const underWay = new Set<Promise<unknown>>();
  let closed = false;

  function planOf(target: Target): EnqueuePlan {
    if (typeof target === 'string') {
      const known = setup.find(checkName(target, 'enqueue: the job name'));
      return known === undefined ? planEnqueue(setup, { name: target }) : planOfJob(known);
    }
    if (typeof target?.perform === 'function') return planOfJob(target);
    throw invalidSetting('enqueue: the job', target, 'use a job definition or a job name');
  }

  function draft(
    plan: EnqueuePlan,
    payload: unknown,
    options: EnqueueOptions,
  ): Draft | Promise<Draft> {
    const { schema, name } = plan.job;
    if (schema === undefined) return createDraft(setup, plan, payload, payload, options);
    return applySchema(schema, name, payload).then((checked) =>
      createDraft(setup, plan, payload, checked, options),
    );
  }

  async function track<Result>(work: () => Promise<Result>): Promise<Result> {
    if (closed) throw new SluicewayError('JOBS_CLOSED', 'Cannot enqueue after jobs.close().');
    const pending = work();
    underWay.add(pending);
    try {
      return await pending;
    } finally {
      underWay.delete(pending);
    }
  }

  async function enqueueOne(
    target: Target,
    payload: unknown,
    options: EnqueueOptions,
    source: string | undefined,
  ): Promise<EnqueueResult> {
    const plan = planOf(target);
    checkOptions(options, plan.owner, OPTIONS);
    const drafted = draft(plan, payload, options);
    const [result] = await send(setup, [drafted instanceof Promise ? await drafted : drafted]);
    if (result?.status === 'failed') throw result.error;
    const fields = { job: plan.job.name, ...result, source, ...(setup.logPayloads && { payload }) };
    setup.logger[source === undefined ? 'debug' : 'info'](fields, 'Enqueued a job');
    return result as EnqueueResult;
  }

  async function enqueueEach<Item>(
    items: Iterable<Item>,
    draftOf: (item: Item) => Draft | Promise<Draft>,
    source: string | undefined,
  ): Promise<EnqueueResult[]> {
    const results: EnqueueResult[] = [];
    let drafts: Draft[] = [];
    let places: number[] = [];
    const flush = async (): Promise<void> => {
      const sent = await send(setup, drafts);
      for (const [index, place] of places.entries()) results[place] = sent[index] as EnqueueResult;
      drafts = [];
      places = [];
    };
    for (const item of items) {
      try {
        const drafted = draftOf(item);
        drafts.push(drafted instanceof Promise ? await drafted : drafted);
        places.push(results.length++);
      } catch (error) {
        results.push(failed('', error));
      }
      if (drafts.length === CHUNK_SIZE) await flush();
    }
    await flush();
    const fields = { count: results.length, source };
    setup.logger[source === undefined ? 'debug' : 'info'](fields, 'Enqueued jobs in bulk');
    return results;
  }

  function draftRequest(request: JobRequest): Draft | Promise<Draft> {
    checkOptions(request, 'enqueueMany: a request', REQUEST_OPTIONS);
    return draft(planOf(request.job), request.payload, request);
  }

  function enqueue(
    target: Target,
    payload?: unknown,
    options: EnqueueOptions = {},
  ): Promise<EnqueueResult> {
    const source = setup.logEnqueueSource ? callerOf(enqueue) : undefined;
    return track(() => enqueueOne(target, payload, options, source));
  }

  function enqueueMany(
    target: Target | Iterable<JobRequest>,
    payloads?: Iterable<unknown>,
    options: EnqueueOptions = {},
  ): Promise<EnqueueResult[]> {
    const source = setup.logEnqueueSource ? callerOf(enqueueMany) : undefined;
    return track(() => {
      if (isIterable(target))
        return enqueueEach(target as Iterable<JobRequest>, draftRequest, source);
      const plan = planOf(target as Target);
      checkOptions(options, plan.owner, BULK_OPTIONS);
      if (!isIterable(payloads)) {
        throw invalidSetting(`${plan.owner}: the payloads' type`, typeof payloads, 'use an array');
      }
      return enqueueEach(payloads, (payload) => draft(plan, payload, options), source);
    });
  }

  return {
    enqueue: enqueue as Enqueuer['enqueue'],
    enqueueMany,
    afterCommit: (transaction) =>
      afterCommit(setup, (drafts) => track(() => send(setup, drafts)), transaction),
    async close(): Promise<void> {
      closed = true;
      await Promise.allSettled(underWay);
    },
  };
}
