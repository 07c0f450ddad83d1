import type { EnqueueResult } from './enqueuer.js';
import type { JobContext, JobHooks } from './job-definition.js';
import type { Middleware, OutgoingJob } from './middleware.js';

export type EnqueueLayer = NonNullable<Middleware['enqueue']>;
export type Performer = (job: JobContext) => unknown;

/** The enqueue hooks as one layer of middleware, or undefined if there are none. */
export function enqueueLayerOf(hooks: JobHooks = {}): EnqueueLayer | undefined {
  const { beforeEnqueue, aroundEnqueue, afterEnqueue } = hooks;
  if (!beforeEnqueue && !aroundEnqueue && !afterEnqueue) return undefined;
  return async (job: OutgoingJob, next: () => Promise<EnqueueResult>) => {
    if ((await beforeEnqueue?.(job)) === false) return { id: job.id, status: 'dropped' };
    const result = await around(aroundEnqueue, job, next);
    if (result === undefined) return { id: job.id, status: 'dropped' };
    await afterEnqueue?.(job, result);
    return result;
  };
}

export function withPerformHooks(inner: Performer, hooks: JobHooks = {}): Performer {
  const { beforePerform, aroundPerform, afterPerform } = hooks;
  if (!beforePerform && !aroundPerform && !afterPerform) return inner;
  return async (job: JobContext) => {
    await beforePerform?.(job);
    let result: unknown;
    await around(aroundPerform, job, async () => {
      result = await inner(job);
    });
    await afterPerform?.(job);
    return result;
  };
}

/** What `next` gave, or undefined if the hook never called it or caught its error. */
async function around<Job, Result>(
  hook: ((job: Job, next: () => Promise<Result>) => unknown) | undefined,
  job: Job,
  next: () => Promise<Result>,
): Promise<Result | undefined> {
  if (hook === undefined) return next();
  let pending: Promise<Result> | undefined;
  let failed = false;
  await hook(job, () => {
    pending ??= next();
    pending.catch(() => {
      failed = true;
    });
    return pending;
  });
  // A hook that forgot to wait must not end the job while its work goes on.
  return failed ? undefined : pending;
}
