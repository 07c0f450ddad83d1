import { checkChoice, checkInteger } from '@sluiceway/core/internal';
import type { JobPage, JobQuery, JobState, StoredJob } from '@sluiceway/jobs';
import type { Store } from '../store.js';
import { EntryFinder } from './find-entries.js';
import { locatorOf, parseLocator, readEntries, type Shelf, shelvesOf } from './shelves.js';
import { toStoredJob } from './stored-job.js';

export const STATES: readonly JobState[] = ['waiting', 'scheduled', 'retrying', 'parked', 'dead'];

const MAX_LIMIT = 1000;
/** A page ends, full or not, after looking at this many jobs or this much text. */
const ENTRIES_PER_PAGE = 5000;
const CHARACTERS_PER_PAGE = 16_000_000;
const CURSOR_REACH = 2000;

function filterOf({ queue, search }: JobQuery): (job: StoredJob) => boolean {
  const sought = search?.toLowerCase();
  return (job) => {
    if (queue !== undefined && job.queue !== queue) return false;
    if (!sought) return true;
    const texts = [
      job.name,
      job.id,
      JSON.stringify(job.payload),
      job.error?.name,
      job.error?.message,
    ];
    // The payload is JSON, in which the sought text is escaped.
    const escaped = JSON.stringify(sought).slice(1, -1);
    return texts.some((text) => [sought, escaped].some((it) => text?.toLowerCase().includes(it)));
  };
}

/** The shelves that hold something, in order, from the cursor's on. */
async function shelvesFrom(
  store: Store,
  { state, queue }: JobQuery,
  from: { queue: string; part: number },
): Promise<Shelf[]> {
  if (state !== 'waiting') return shelvesOf(store, state, '');
  const { redis, keys } = store;
  const names =
    queue === undefined ? await redis.command<string[]>('smembers', [keys.queues]) : [queue];
  const later = names.filter((name) => name >= from.queue).sort();
  const counts = await Promise.all(later.map((name) => redis.command('exists', keys.ready(name))));
  return later
    .filter((_, index) => counts[index] !== 0)
    .flatMap((name) => shelvesOf(store, state, name))
    .filter((shelf) => shelf.queue !== from.queue || shelf.part >= from.part);
}

/** A cursor names the first job not yet looked at, so removing listed jobs makes it skip none. */
export async function listJobs(store: Store, query: JobQuery): Promise<JobPage> {
  const state = checkChoice(query.state, 'list: state', STATES);
  const limit = checkInteger(query.limit ?? 25, 'list: limit', 1, MAX_LIMIT);
  const [locatorText, ...queueParts] = query.cursor ? String(query.cursor).split(':') : [];
  const locator = locatorText === undefined ? undefined : parseLocator(locatorText, 'list: cursor');
  const from = { queue: queueParts.join(':'), part: locator?.part ?? 0 };
  const accepts = filterOf(query);
  const isFiltered = Boolean(query.search) || (state !== 'waiting' && query.queue !== undefined);
  const jobs: StoredJob[] = [];
  let looked = 0;
  let characters = 0;

  for (const shelf of await shelvesFrom(store, query, from)) {
    let position = 0;
    if (locator !== undefined && (shelf.queue ?? '') === from.queue && shelf.part === from.part) {
      const found = await new EntryFinder(store, shelf, CURSOR_REACH).find(locator);
      position = typeof found === 'number' ? found : found.position;
    }
    for (;;) {
      const count = isFiltered ? MAX_LIMIT : limit - jobs.length + 1;
      const entries = await readEntries(store, shelf, position, count);
      if (entries.length === 0) break;
      for (const entry of entries) {
        if (
          jobs.length === limit ||
          looked++ === ENTRIES_PER_PAGE ||
          characters > CHARACTERS_PER_PAGE
        ) {
          return { jobs, cursor: `${locatorOf(shelf, entry)}:${shelf.queue ?? ''}` };
        }
        characters += entry.text.length;
        const job = toStoredJob(entry, shelf, state, accepts);
        if (job !== undefined) jobs.push(job);
      }
      position += entries.length;
    }
  }
  return { jobs };
}
