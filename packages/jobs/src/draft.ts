import { SluicewayError, toMs } from '@sluiceway/core';
import { checkName, invalidSetting, quote } from '@sluiceway/core/internal';
import { captureAmbient } from './ambient.js';
import { checkPriority } from './checks.js';
import type { JobMeta, Json, NewJob } from './engine.js';
import type { EnqueueOptions } from './enqueuer.js';
import { type EnqueueLayer, enqueueLayerOf } from './hooks.js';
import { digest, newJobId } from './ids.js';
import type { JobSettings } from './job-definition.js';
import type { OutgoingJob } from './middleware.js';
import { fullQueueName, middlewareOf, type Setup } from './setup.js';

// The year 5138: a larger number is in microseconds, and would never come due.
const LATEST_TIME_MS = 1e14;

/** What enqueuing one type of job needs, worked out once. */
export interface EnqueuePlan {
  job: JobSettings<unknown>;
  owner: string;
  layers: EnqueueLayer[];
}

/** A job that has passed every check, and that middleware has not yet seen. */
export interface Draft {
  plan: EnqueuePlan;
  payload: unknown;
  job: NewJob;
}

export function planEnqueue(setup: Setup, job: JobSettings<unknown>): EnqueuePlan {
  const layers = [
    enqueueLayerOf(setup.hooks),
    enqueueLayerOf(job.hooks),
    ...middlewareOf(setup, job).map((layer) => layer.enqueue?.bind(layer)),
  ];
  return { job, owner: `Job ${quote(job.name)}`, layers: layers.filter((layer) => !!layer) };
}

function setPayload(setup: Setup, { owner }: EnqueuePlan, job: NewJob, payload: unknown): void {
  if (job.positional && !Array.isArray(payload)) {
    const message = `${owner}: the payload of a positional job must be an array of arguments.`;
    throw new SluicewayError('PAYLOAD_INVALID', message);
  }
  job.payload = setup.codec.encode(payload, `${owner}: payload`);
  job.payloadJson = JSON.stringify(job.payload) as string | undefined;
  const text = job.payloadJson ?? '';
  // UTF-8 takes at most three bytes for each unit of a string, so most payloads need no count.
  if (text.length * 3 <= setup.maxPayloadBytes) return;
  const bytes = Buffer.byteLength(text);
  if (bytes <= setup.maxPayloadBytes) return;
  throw new SluicewayError(
    'PAYLOAD_TOO_LARGE',
    `${owner}: the payload is ${bytes} bytes, most of them in ${heaviestPath(job.payload)}, and maxPayloadBytes is ${setup.maxPayloadBytes}; pass a reference to the data instead.`,
  );
}

function heaviestPath(value: Json | undefined, path = 'payload'): string {
  if (typeof value !== 'object' || value === null || Array.isArray(value) || '$sw' in value) {
    return path;
  }
  const half = JSON.stringify(value).length / 2;
  const heavy = Object.entries(value).find(([, part]) => JSON.stringify(part).length > half);
  return heavy === undefined ? path : heaviestPath(heavy[1], `${path}.${heavy[0].slice(0, 50)}`);
}

function setTime(owner: string, job: NewJob, { delay, at }: EnqueueOptions): void {
  if (delay !== undefined) job.delayMs = toMs(delay, `${owner}: delay`);
  if (at === undefined) return;
  if (delay !== undefined) throw invalidSetting(`${owner}: at`, at, 'give at or delay, not both');
  const time = at instanceof Date ? at.getTime() : at;
  if (typeof time !== 'number' || !(time >= 0 && time < LATEST_TIME_MS)) {
    throw invalidSetting(`${owner}: at`, at, 'use a Date or milliseconds since the epoch');
  }
  job.at = Math.ceil(time);
}

function setUnique({ job: settings, owner }: EnqueuePlan, job: NewJob, payload: unknown): void {
  if (!settings.unique) return;
  const { key, until = 'done', ttl = '30d' } = settings.unique === true ? {} : settings.unique;
  const value = key === undefined ? job.payload : key(payload);
  if (key !== undefined && typeof value !== 'string' && typeof value !== 'number') {
    throw invalidSetting(`${owner}: unique.key's result`, value, 'return text or a number');
  }
  job.unique = { key: digest(job.name, value), until, ttlMs: toMs(ttl, `${owner}: unique.ttl`) };
}

function metaOf(setup: Setup, given: JobMeta | undefined): JobMeta | undefined {
  const ambient = captureAmbient(setup);
  return ambient === undefined ? given : { ambient, ...given };
}

/** `checked` is the payload as the job's schema gave it back; `payload` is what gets stored. */
export function createDraft(
  setup: Setup,
  plan: EnqueuePlan,
  payload: unknown,
  checked: unknown,
  options: EnqueueOptions,
): Draft {
  const { job: settings, owner } = plan;
  const { queue = settings.queue ?? 'default', priority = settings.priority ?? 0 } = options;
  const queueName = typeof queue === 'function' ? queue(checked) : queue;
  const rank = typeof priority === 'function' ? priority(checked) : priority;
  const job: NewJob = {
    id: options.id === undefined ? newJobId() : checkName(options.id, `${owner}: id`),
    name: settings.name,
    queue: fullQueueName(setup, settings, checkName(queueName, `${owner}: queue`)),
    payload: undefined,
    payloadJson: undefined,
    positional: settings.positional ?? false,
    retry: settings.retry ?? setup.retry,
    priority: checkPriority(rank, `${owner}: priority`),
    meta: metaOf(setup, options.meta),
    engineOptions: options.engineOptions
      ? { ...settings.engineOptions, ...options.engineOptions }
      : settings.engineOptions,
  };
  if (options.id !== undefined)
    job.idWindowMs = toMs(options.idWindow ?? '1h', `${owner}: idWindow`, 1);
  setPayload(setup, plan, job, payload);
  setTime(owner, job, options);
  setUnique(plan, job, checked);
  return { plan, payload, job };
}

export function toOutgoing({ job, payload }: Draft): OutgoingJob {
  const { id, name, queue, priority } = job;
  return { id, name, queue, priority, payload, meta: { ...job.meta } };
}

/** Takes over what middleware changed, checking it again. */
export function applyOutgoing(setup: Setup, { plan, job }: Draft, outgoing: OutgoingJob): void {
  job.queue = checkName(outgoing.queue, `${plan.owner}: queue`);
  job.priority = checkPriority(outgoing.priority, `${plan.owner}: priority`);
  job.meta = Object.keys(outgoing.meta).length > 0 ? outgoing.meta : undefined;
  setPayload(setup, plan, job, outgoing.payload);
}
