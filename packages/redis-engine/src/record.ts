import { randomBytes } from 'node:crypto';
import type { JobMeta, Json } from '@sluiceway/jobs';
import { unwrapActiveJob } from './active-job.js';
import { tagBigIntegers, withFields } from './json-fields.js';

/** What we add to Sidekiq's job, in its field `sluiceway`. */
export interface Extras {
  meta?: JobMeta;
  priority?: number;
  /** The job holds the key of its id. */
  holdsId?: true;
  unique?: { digest: string; until: 'started' | 'done' };
  /** How often its process died while holding it. */
  recoveries?: number;
  /** It was started by itself, so that another death can only be its own doing. */
  ranAlone?: true;
}

/** A job in Sidekiq's format. Any client may have written it, so most fields can hold anything. */
export interface JobRecord {
  class: string;
  args: Json[];
  jid: string;
  sluiceway?: Extras;
  [field: string]: unknown;
}

// Sidekiq 8 writes milliseconds where 6 and 7 write seconds. As seconds, this is the year 5138.
const LEAST_MILLISECONDS = 1e11;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Undefined for text that is not a job. */
export function parseRecord(text: string): JobRecord | undefined {
  let record: JobRecord | null;
  try {
    record = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (typeof record?.class !== 'string' || !Array.isArray(record.args)) return undefined;
  if (typeof record.jid !== 'string') record.jid = randomBytes(12).toString('hex');
  if (record.sluiceway !== undefined && !isObject(record.sluiceway)) record.sluiceway = undefined;
  return record;
}

/** As `parseRecord`, for text that Ruby may have written: a rounded id would name another row. */
export function parseExactRecord(text: string): JobRecord | undefined {
  const record = parseRecord(text);
  if (record !== undefined && /[[,:\s]-?\d{16}/.test(text)) {
    record.args = (JSON.parse(tagBigIntegers(text)) as JobRecord).args;
  }
  return record;
}

/** The job's own name and arguments, whether or not Active Job wrapped it. */
export function callOf(record: JobRecord): { class: string; args: Json[] } {
  return unwrapActiveJob(record) ?? record;
}

export function queueOf(record: JobRecord | undefined): string {
  return typeof record?.queue === 'string' && record.queue !== '' ? record.queue : 'default';
}

export function metaOf(record: JobRecord): JobMeta {
  const meta = record.sluiceway?.meta;
  return isObject(meta) ? meta : {};
}

export function failuresOf(record: JobRecord): number {
  return typeof record.retry_count === 'number' ? Math.max(record.retry_count + 1, 0) : 0;
}

export function readTimestamp(value: unknown): number | undefined {
  if (typeof value !== 'number') return undefined;
  return Math.round(value < LEAST_MILLISECONDS ? value * 1000 : value);
}

/** Seconds with a fraction, the one form that Sidekiq 6, 7 and 8 all read correctly. */
export function timestamp(ms: number = Date.now()): string {
  return (ms / 1000).toFixed(3);
}

/** The field `sluiceway` with the version of its format, or undefined if it would say nothing. */
export function encodeExtras(extras: Extras | undefined): string | undefined {
  const json = JSON.stringify({ ...extras, v: undefined });
  return json === '{}' || json === '{"meta":{}}' ? undefined : `{"v":1,${json.slice(1)}`;
}

/** The job's text with some fields changed, and with our own as they now are in `record`. */
export function rewrite(
  text: string,
  record: JobRecord,
  changes: Record<string, string | undefined> = {},
): string {
  return withFields(text, {
    jid: JSON.stringify(record.jid),
    sluiceway: encodeExtras(record.sluiceway),
    ...changes,
  });
}
