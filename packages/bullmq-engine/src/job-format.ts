import { SluicewayError } from '@sluiceway/core';
import { checkInteger, quote } from '@sluiceway/core/internal';
import type { JobMeta, Json, NewJob } from '@sluiceway/jobs';
import type { Job, JobsOptions } from 'bullmq';
import { RETENTION_MS } from './link.js';
import { escapeText, toBullmqId } from './names.js';

// ioredis resends a call whose reply was lost, by when a quick job has run and been removed.
const RESEND_WINDOW_MS = 60_000;
const KEEP_DEAD = { count: 10_000, age: RETENTION_MS / 1000 };
const ENGINE_OPTIONS = ['removeOnComplete', 'removeOnFail', 'keepLogs', 'stackTraceLimit'];
// BullMQ's options that would work against ours. Other names may be another engine's.
const REFUSED_OPTIONS = [
  'jobId',
  'delay',
  'priority',
  'attempts',
  'backoff',
  'deduplication',
  'lifo',
  'parent',
  'repeat',
];

/** What BullMQ has no field for. It travels in the job's options, so `data` is the bare payload. */
export interface Note {
  v: 1;
  /** Set where BullMQ would not take the id as it is. */
  id?: string;
  /** BullMQ stores `{}` for a missing payload. */
  noPayload?: true;
  retry?: number | false;
  /** As enqueued. Later changes are kept beside the job. */
  meta?: JobMeta;
  unique?: { until: 'started' | 'done'; endsAt: number };
}

export interface BullmqRequest {
  name: string;
  data: Json | undefined;
  opts: JobsOptions & { jobId: string; sluiceway: string };
}

/** Checks the job's `engineOptions`, and gives how many replicas it asks for, if it does. */
export function checkEngineOptions({ name, engineOptions }: NewJob): number | undefined {
  if (engineOptions === undefined) return undefined;
  const owner = `Job ${quote(name)}: engineOptions`;
  const refused = REFUSED_OPTIONS.find((option) => option in engineOptions);
  if (refused !== undefined) {
    const message = `${owner}.${refused} is not passed on to BullMQ; use the job's own settings, or add the job with BullMQ's Queue.`;
    throw new SluicewayError('UNSUPPORTED', message);
  }
  const { waitForReplicas } = engineOptions;
  if (waitForReplicas === undefined) return undefined;
  return checkInteger(waitForReplicas, `${owner}.waitForReplicas`, 0);
}

export function toRequest(job: NewJob, now: number): BullmqRequest {
  const jobId = toBullmqId(job.id);
  const delay = Math.max(Math.ceil(job.at === undefined ? (job.delayMs ?? 0) : job.at - now), 0);
  const { unique, retry, meta } = job;
  const note: Note = { v: 1, retry, meta };
  if (jobId !== job.id) note.id = job.id;
  if (job.payload === undefined) note.noPayload = true;
  if (unique) note.unique = { until: unique.until, endsAt: now + delay + unique.ttlMs };
  const opts: BullmqRequest['opts'] = {
    jobId,
    timestamp: now,
    removeOnComplete: true,
    removeOnFail: KEEP_DEAD,
    // With no ttl, BullMQ frees the key in the step that ends the job.
    deduplication: unique
      ? { id: `unique:${escapeText(unique.key)}` }
      : { id: jobId, ttl: Math.max(job.idWindowMs ?? RESEND_WINDOW_MS, 1) },
    // As text, since BullMQ passes options through Lua, which would round numbers.
    sluiceway: JSON.stringify(note),
  };
  if (delay > 0) opts.delay = delay;
  if (job.priority > 0) opts.priority = job.priority;
  if (retry) opts.attempts = retry + 1;
  for (const name in job.engineOptions) {
    if (ENGINE_OPTIONS.includes(name)) Object.assign(opts, { [name]: job.engineOptions[name] });
  }
  return { name: job.name, data: job.payload, opts };
}

/** Undefined for another producer's job. */
export function noteOf(job: Job): Note | undefined {
  const text = (job.opts as { sluiceway?: unknown }).sluiceway;
  try {
    return typeof text === 'string' ? (JSON.parse(text) ?? undefined) : undefined;
  } catch {
    return undefined;
  }
}

export function identify(
  job: Job,
  note: Note | undefined,
): { id: string; name: string; payload: Json | undefined } {
  const payload = note?.noPayload ? undefined : job.data;
  return { id: note?.id ?? (job.id as string), name: job.name, payload };
}

/** When a job became ready or will, as far as BullMQ's own fields tell. */
export function dueAt(job: Job): number {
  if (!job.processedOn) return job.timestamp + (job.delay || job.opts.delay || 0);
  return job.processedOn + (job.delay || 0);
}
