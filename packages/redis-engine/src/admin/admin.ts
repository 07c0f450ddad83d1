import { checkChoice, checkName } from '@sluiceway/core/internal';
import { queueFilledSignal } from '@sluiceway/empty-queue-cache';
import type { EngineAdmin, JobHandle } from '@sluiceway/jobs';
import { makeReady } from '../make-ready.js';
import { Moves, parkedRef } from '../moves.js';
import { parseRecord } from '../record.js';
import { CACHE_NAME, type Store } from '../store.js';
import { EntryFinder } from './find-entries.js';
import { listJobs, STATES } from './list-jobs.js';
import { readProcesses } from './processes.js';
import { type Entry, parseLocator, type Shelf, shelvesOf } from './shelves.js';
import { readStats } from './stats.js';

const JOBS_PER_CALL = 250;
/** Removing a job from a list costs Redis one comparison for each job ahead of it. */
const COMPARISONS_PER_CALL = 500_000;
const HANDLE_REACH = 100_000;

type Action = (moves: Moves, shelf: Shelf, entry: Entry) => void;

function take(moves: Moves, { key, kind }: Shelf, { member, score }: Entry): void {
  if (kind === 'parked') moves.step('parked', key, { a: member });
  else moves.step(kind === 'list' ? 'listed' : 'scored', key, { a: score, text: member });
}

const remove: Action = (moves, shelf, entry) => {
  take(moves, shelf, entry);
  const record = parseRecord(entry.text);
  if (record !== undefined) moves.freeHolds(record);
};

const retry: Action = (moves, shelf, entry) => {
  const record = parseRecord(entry.text);
  if (record === undefined) return;
  if (shelf.kind === 'parked') {
    moves.wake(entry.member, parkedRef(entry.member).queue);
    return;
  }
  take(moves, shelf, entry);
  makeReady(moves, entry.text);
};

/** Gives how many of the jobs were still there. */
async function actOn(store: Store, handles: JobHandle[], action: Action): Promise<number> {
  const sought = handles.map(({ state, queue, locator: text }) => {
    const locator = parseLocator(text, 'A job handle: locator');
    const shelves = shelvesOf(store, checkChoice(state, 'A job handle: state', STATES), queue);
    return { locator, shelf: shelves[locator.part] ?? (shelves[0] as Shelf) };
  });
  let count = 0;
  while (sought.length > 0) {
    const finders = new Map<string, EntryFinder>();
    const moves = new Moves(store);
    let comparisons = 0;
    let taken = 0;
    for (const { locator, shelf } of sought) {
      if (taken === JOBS_PER_CALL || comparisons > COMPARISONS_PER_CALL) break;
      taken++;
      const finder = finders.get(shelf.key) ?? new EntryFinder(store, shelf, HANDLE_REACH);
      finders.set(shelf.key, finder);
      const entry = await finder.find(locator);
      if (typeof entry === 'number') continue;
      action(moves, shelf, entry);
      if (shelf.kind === 'list') comparisons += entry.position;
    }
    sought.splice(0, taken);
    count += (await moves.run()).filter(Boolean).length;
  }
  return count;
}

export function createAdmin(store: Store): EngineAdmin {
  const { redis, keys } = store;
  return {
    stats: () => readStats(store),
    list: (query) => listJobs(store, query),
    retry: (jobs) =>
      actOn(
        store,
        jobs.filter(({ state }) => state !== 'waiting'),
        retry,
      ),
    delete: (jobs) => actOn(store, jobs, remove),
    processes: () => readProcesses(store),
    async pause(queue): Promise<void> {
      await redis.command('sadd', [keys.paused, checkName(queue, 'pause: queue')]);
    },
    async resume(queue): Promise<void> {
      await redis.command('srem', [keys.paused, checkName(queue, 'resume: queue')]);
      await redis.publish(queueFilledSignal(CACHE_NAME), queue);
    },
  };
}
