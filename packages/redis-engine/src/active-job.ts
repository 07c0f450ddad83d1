import { randomUUID } from 'node:crypto';
import type { Json } from '@sluiceway/jobs';

/** Sidekiq 8 has a new name for it, but still runs this one. */
export const ACTIVE_JOB_WRAPPER = 'ActiveJob::QueueAdapters::SidekiqAdapter::JobWrapper';
const NEWER_WRAPPER = 'Sidekiq::ActiveJob::Wrapper';

// These say how Ruby should rebuild a hash's keys, which means nothing here.
const HASH_MARKERS = ['_aj_symbol_keys', '_aj_ruby2_keywords', '_aj_hash_with_indifferent_access'];

// Ruby's JSON stops at this depth, and so keeps the recursion within the stack.
const MAX_DEPTH = 100;

function withoutMarkers(value: Json, depth: number): Json {
  if (typeof value !== 'object' || value === null || depth === MAX_DEPTH) return value;
  if (Array.isArray(value)) return value.map((item) => withoutMarkers(item, depth + 1));
  const entries = Object.entries(value).filter(([key]) => !HASH_MARKERS.includes(key));
  return Object.fromEntries(entries.map(([key, item]) => [key, withoutMarkers(item, depth + 1)]));
}

/** The call inside Active Job's wrapper, or undefined for any other job. */
export function unwrapActiveJob(job: {
  class: string;
  args: Json[];
}): { class: string; args: Json[] } | undefined {
  if (job.class !== ACTIVE_JOB_WRAPPER && job.class !== NEWER_WRAPPER) return undefined;
  const inner = job.args[0] as { job_class?: Json; arguments?: Json } | null | undefined;
  if (typeof inner?.job_class !== 'string' || !Array.isArray(inner.arguments)) return undefined;
  return { class: inner.job_class, args: withoutMarkers(inner.arguments, 0) as Json[] };
}

/** The wrapper's `args` as JSON text, given the job's own. */
export function wrapActiveJob(name: string, queue: string, argsJson: string): string {
  const fields = JSON.stringify({
    job_class: name,
    job_id: randomUUID(),
    provider_job_id: null,
    queue_name: queue,
    priority: null,
    executions: 0,
    exception_executions: {},
    locale: null,
    timezone: null,
    enqueued_at: new Date().toISOString(),
  });
  return `[${fields.slice(0, -1)},"arguments":${argsJson}}]`;
}
