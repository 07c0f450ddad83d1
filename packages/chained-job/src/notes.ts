import type { JobMeta } from '@sluiceway/jobs';

/** What a chain's job carries in its `meta`. */
export type ChainNote = {
  run: string;
  chain: number;
  ticket: string;
  /** Set once this job has seen the run's end, and owes the completion hook. */
  summary?: { total: number; done: number; failed: number };
};

/** What a starting job carries, once its listing is whole. */
export type StartNote = { listed: string };

export function chainNoteOf(meta: JobMeta): ChainNote | undefined {
  const note = meta.chainedJob as ChainNote | undefined;
  return note?.ticket === undefined ? undefined : note;
}

export function listingTokenOf(meta: JobMeta): string | undefined {
  return (meta.chainedJob as StartNote | undefined)?.listed;
}
