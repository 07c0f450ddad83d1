import { toStoredError } from '@sluiceway/core/internal';
import type { JobMeta } from '@sluiceway/jobs';
import type { BatchCallbackKind } from './events.js';

/** What a member, or with `callback` a callback, carries in its `meta`. */
export type BatchNote = { id: string; callback?: BatchCallbackKind };

export function noteOf(meta: JobMeta): BatchNote | undefined {
  const note = meta.batch as BatchNote | undefined;
  return typeof note?.id === 'string' ? note : undefined;
}

/** The id of the batch that the job is a member of. */
export function membershipOf(meta: JobMeta): string | undefined {
  const note = noteOf(meta);
  return note?.callback === undefined ? note?.id : undefined;
}

export function failureJson(jobName: string, error: Error): string {
  return JSON.stringify({ name: jobName, error: toStoredError(error) });
}
