import type { Delivery, JobMeta, NewJob, StoreResult } from '../engine.js';
import type { JobState } from '../engine-admin.js';
import { countOutcome, type Outcome } from '../outcome.js';
import { Heap } from './heap.js';

const MAX_DEAD = 10_000;

/** Where a job is now. Each move makes a new one, so a heap can tell the entries it has outlived. */
export interface Place {
  entry: Entry;
  state: JobState | 'running' | 'gone';
  at: number;
  front: boolean;
  order: number;
}

export interface Entry {
  job: NewJob;
  metaJson: string;
  failures: number;
  error?: Error;
  place?: Place;
}

export const byTurn = (a: Place, b: Place): number =>
  a.entry.job.priority - b.entry.job.priority ||
  Number(b.front) - Number(a.front) ||
  a.order - b.order;

export const byTime = (a: Place, b: Place): number => a.at - b.at || a.order - b.order;

function firstOf(heap: Heap<Place> | undefined): Place | undefined {
  for (let place = heap?.peek(); place !== undefined; place = heap?.peek()) {
    if (place.entry.place === place) return place;
    heap?.pop();
  }
  return undefined;
}

/** The places of jobs in one process's memory, and the moves between them. */
export class MemoryStore {
  readonly unfinished = new Map<string, Entry>();
  readonly dead = new Set<Entry>();
  readonly queues = new Map<string, Heap<Place>>();
  readonly paused = new Set<string>();
  processed = 0;
  failed = 0;
  readonly #timed = new Heap(byTime);
  readonly #ids = new Map<string, number>();
  readonly #uniques = new Map<string, { entry: Entry; until: number }>();
  #order = 0;

  constructor(
    readonly now: () => number,
    private readonly onChange: () => void,
  ) {}

  add(job: NewJob): StoreResult {
    const now = this.now();
    for (const [id, until] of this.#ids) {
      if (until > now) break;
      this.#ids.delete(id);
    }
    const isTwin = job.unique && (this.#uniques.get(job.unique.key)?.until ?? 0) > now;
    if (isTwin || this.unfinished.has(job.id) || (this.#ids.get(job.id) ?? 0) > now) {
      return { status: 'duplicate' };
    }
    const entry: Entry = { job, metaJson: JSON.stringify(job.meta ?? {}), failures: 0 };
    const at = Math.max(job.at ?? now + (job.delayMs ?? 0), now);
    if (job.idWindowMs !== undefined) this.#ids.set(job.id, now + job.idWindowMs);
    if (job.unique) this.#uniques.set(job.unique.key, { entry, until: at + job.unique.ttlMs });
    this.move(entry, at > now ? 'scheduled' : 'waiting', at);
    return { status: 'enqueued' };
  }

  move(entry: Entry, state: Place['state'], at = this.now(), front = false): void {
    const { id, queue, unique } = entry.job;
    const place = { entry, state, at, front, order: this.#order++ };
    const ends = state === 'gone' || state === 'dead';
    entry.place = place;
    this.dead.delete(entry);
    if (!ends) this.unfinished.set(id, entry);
    else if (this.unfinished.get(id) === entry) this.unfinished.delete(id);
    const releases = ends || (state === 'running' && unique?.until === 'started');
    if (releases && unique && this.#uniques.get(unique.key)?.entry === entry) {
      this.#uniques.delete(unique.key);
    }
    if (state === 'dead') {
      const [oldest] = this.dead.add(entry);
      if (this.dead.size > MAX_DEAD) this.dead.delete(oldest as Entry);
    } else if (state === 'waiting') {
      const heap = this.queues.get(queue) ?? new Heap(byTurn);
      this.queues.set(queue, heap);
      heap.push(place);
    } else if (state !== 'running' && state !== 'gone') {
      this.#timed.push(place);
    }
    this.onChange();
  }

  /** Makes due jobs ready, and gives the time at which the next one is due. */
  promote(): number | undefined {
    for (let place = firstOf(this.#timed); place; place = firstOf(this.#timed)) {
      if (place.at > this.now()) return place.at;
      this.move(place.entry, 'waiting');
    }
    return undefined;
  }

  next(queue: string): Place | undefined {
    return firstOf(this.queues.get(queue));
  }

  wake(id: string): boolean {
    const entry = this.unfinished.get(id);
    if (entry?.place?.state !== 'parked') return false;
    this.move(entry, 'waiting', this.now(), true);
    return true;
  }

  deliver({ entry, at }: Place): Delivery {
    const { id, name, queue, payload } = entry.job;
    this.move(entry, 'running');
    const meta: JobMeta = JSON.parse(entry.metaJson);
    return { id, name, queue, payload, meta, failures: entry.failures, enqueuedAt: at };
  }

  settle(entry: Entry, delivery: Delivery, outcome: Outcome): void {
    const counted = countOutcome(outcome);
    if (counted !== 'held') this.processed++;
    if (counted === 'failed') this.failed++;
    if (counted === 'failed') entry.failures++;
    if ('error' in outcome) entry.error = outcome.error;
    entry.metaJson = JSON.stringify(delivery.meta);
    const now = this.now();
    if (outcome.type === 'retry') {
      this.move(entry, 'retrying', now + outcome.delayMs);
    } else if (outcome.type === 'defer') {
      const state = outcome.delayMs > 0 ? 'scheduled' : 'waiting';
      this.move(entry, state, now + outcome.delayMs, outcome.front);
    } else if (outcome.type === 'park') {
      this.move(entry, 'parked', now + outcome.fallbackMs);
      outcome.onParked?.();
    } else {
      this.move(entry, outcome.type === 'dead' ? 'dead' : 'gone');
    }
  }
}
