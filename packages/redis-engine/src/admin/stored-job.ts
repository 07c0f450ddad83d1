import { inflateSync } from 'node:zlib';
import type { JobState, Json, StoredJob } from '@sluiceway/jobs';
import { digest } from '../keys.js';
import {
  callOf,
  failuresOf,
  type JobRecord,
  metaOf,
  parseRecord,
  queueOf,
  readTimestamp,
} from '../record.js';
import { type Entry, locatorOf, type Shelf } from './shelves.js';

const MAX_STACK_BYTES = 1_000_000;

/** Several arguments show as their list. */
export function describeCall(record: JobRecord): { name: string; payload: Json | undefined } {
  const { class: name, args } = callOf(record);
  return { name, payload: args.length > 1 ? args : args[0] };
}

function stackOf({ error_backtrace: backtrace }: JobRecord): string | undefined {
  if (typeof backtrace !== 'string') return undefined;
  try {
    const json = inflateSync(Buffer.from(backtrace, 'base64'), {
      maxOutputLength: MAX_STACK_BYTES,
    });
    return (JSON.parse(json.toString()) as string[]).join('\n');
  } catch {
    return undefined;
  }
}

/** The job without its stack or locator, which cost too much to make for each one searched. */
function summarise(entry: Entry, shelf: Shelf, state: JobState, record?: JobRecord): StoredJob {
  const queue = shelf.queue ?? queueOf(record);
  // The fraction of a millisecond only keeps jobs in order.
  const scoredAt = Math.floor(Math.round(Number(entry.score) * 1e6) / 1000);
  const at = state === 'waiting' ? (readTimestamp(record?.enqueued_at) ?? 0) : scoredAt;
  if (record === undefined) {
    const error = { name: 'UnparsableJob', message: "This text is not a job in Sidekiq's format." };
    const { text: payload } = entry;
    const id = digest(payload);
    return { id, queue, state, name: '(unparsable)', payload, meta: {}, failures: 0, at, error };
  }
  const job: StoredJob = {
    id: record.jid,
    queue,
    state,
    ...describeCall(record),
    meta: metaOf(record),
    failures: failuresOf(record),
    at,
  };
  if (typeof record.error_class === 'string') {
    job.error = { name: record.error_class, message: String(record.error_message ?? '') };
  }
  return job;
}

/** The entry as a job, if `accepts` takes it. */
export function toStoredJob(
  entry: Entry,
  shelf: Shelf,
  state: JobState,
  accepts: (job: StoredJob) => boolean,
): StoredJob | undefined {
  const record = parseRecord(entry.text);
  const job = summarise(entry, shelf, state, record);
  if (!accepts(job)) return undefined;
  if (record !== undefined && job.error !== undefined) job.error.stack = stackOf(record);
  return { ...job, locator: locatorOf(shelf, entry) };
}
