import { invalidSetting } from '@sluiceway/core/internal';
import type { JobState } from '@sluiceway/jobs';
import { digest } from '../keys.js';
import { readRangeScript } from '../scripts.js';
import type { Store } from '../store.js';

/** The digits before a prioritised job's text. */
const PLACE_LENGTH = 13;

/** One key that holds jobs in order. A state has one, but for waiting: each queue has three. */
export interface Shelf {
  key: string;
  kind: 'list' | 'ascending' | 'descending' | 'parked';
  queue?: string;
  /** Its place among its queue's. */
  part: number;
}

export interface Entry {
  member: string;
  score: string;
  text: string;
  position: number;
}

/** Where an entry was last seen. It holds nothing of the payload. */
export interface Locator {
  part: number;
  position: number;
  score: string;
  digest: string;
}

export function shelvesOf({ keys }: Store, state: JobState, queue: string): Shelf[] {
  if (state === 'scheduled') return [{ key: keys.schedule, kind: 'ascending', part: 0 }];
  if (state === 'retrying') return [{ key: keys.retry, kind: 'ascending', part: 0 }];
  if (state === 'dead') return [{ key: keys.dead, kind: 'descending', part: 0 }];
  if (state === 'parked') return [{ key: keys.fallbacks, kind: 'parked', part: 0 }];
  return keys
    .ready(queue)
    .map((key, part) => ({ key, kind: part === 2 ? 'ascending' : 'list', queue, part }));
}

export function locatorOf({ part }: Shelf, { position, score, member }: Entry): string {
  return `${part}_${position}_${score}_${digest(member)}`;
}

export function parseLocator(text: unknown, setting: string): Locator {
  const match = /^([0-2])_(\d{1,10})_([-+\w.]{0,30})_([\da-f]{32})$/.exec(String(text));
  if (match === null) throw invalidSetting(setting, text, 'use one that list gave, unchanged');
  const [, part, position, score = '', found = ''] = match;
  return { part: Number(part), position: Number(position), score, digest: found };
}

/**
 * Gives fewer than `count` at the shelf's end, and when the jobs are large. With `fromScore`,
 * `first` counts from that score's first entry, wherever entries of other scores have pushed it.
 */
export async function readEntries(
  { redis, keys }: Store,
  shelf: Shelf,
  first: number,
  count: number,
  fromScore = '',
): Promise<Entry[]> {
  const [start, ...flat] = await redis.run(
    readRangeScript,
    [shelf.key, keys.parked],
    [shelf.kind, first, count, fromScore],
  );
  const skipped = shelf.part === 2 ? PLACE_LENGTH : 0;
  return Array.from({ length: flat.length / 3 }, (_, index) => {
    const [member, score, parked] = flat.slice(index * 3, index * 3 + 3) as [
      string,
      string,
      string,
    ];
    return {
      member,
      score,
      text: parked || member.slice(skipped),
      position: Number(start) + index,
    };
  });
}

/** The positions, the last excluded, that a sorted set's entries of one score take. */
export async function rangeOfScore(
  { redis }: Store,
  { key, kind }: Shelf,
  score: string,
): Promise<[first: number, end: number]> {
  const before = kind === 'descending' ? [`(${score}`, '+inf'] : ['-inf', `(${score}`];
  const [first, count] = await Promise.all([
    redis.command<number>('zcount', [key, ...before]),
    redis.command<number>('zcount', [key, score, score]),
  ]);
  return [first, first + count];
}
