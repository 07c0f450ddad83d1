import type { Delivery } from '@sluiceway/jobs';
import {
  callOf,
  failuresOf,
  type JobRecord,
  metaOf,
  parseExactRecord,
  parseRecord,
  readTimestamp,
} from './record.js';

/** A job in a worker's hash of running jobs. */
export interface HeldJob {
  field: string;
  text: string;
  record: JobRecord;
  delivery: Delivery;
  /** The session that fetched it. The job is lost once that has ended. */
  session: string;
}

/** What follows a job's number in its field. `turn` makes the field unique within a session. */
export function fieldSuffix(turn: number, fetchedAt: number, queue: string): string {
  return `:${turn}:${fetchedAt}:${queue}`;
}

export interface Field {
  field: string;
  turn: number;
  /** Grows in the order of fetching. */
  order: number;
  fetchedAt: number;
  queue: string;
}

/** Undefined for the fields of that hash that hold no job. */
export function parseField(field: string): Field | undefined {
  const match = /^(\d+):(\d+):(\d+):(.*)$/s.exec(field);
  if (match === null) return undefined;
  const turn = Number(match[2]);
  const order = turn * 1e4 + Number(match[1]);
  return { field, turn, order, fetchedAt: Number(match[3]), queue: match[4] as string };
}

function toDelivery(record: JobRecord, queue: string): Delivery {
  const call = callOf(record);
  const { retry } = record;
  return {
    id: record.jid,
    queue,
    name: call.class,
    payload: call.args[0],
    args: call.args,
    retry: retry === false || typeof retry === 'number' ? retry : undefined,
    failures: failuresOf(record),
    enqueuedAt: readTimestamp(record.enqueued_at) ?? Date.now(),
    meta: metaOf(record),
  };
}

/** Undefined for text that is not a job. */
export function readFetched(
  text: string,
  queue: string,
  field: string,
  session: string,
  isShared: boolean,
): HeldJob | undefined {
  const record = isShared ? parseExactRecord(text) : parseRecord(text);
  return record && { field, text, record, delivery: toDelivery(record, queue), session };
}
