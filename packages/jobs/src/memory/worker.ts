import { hostname } from 'node:os';
import { setImmediate } from 'node:timers';
import { setLongTimeout } from '@sluiceway/core/internal';
import type {
  Delivery,
  EngineWorker,
  EngineWorkOptions,
  Pool,
  Runner,
  WorkerHealth,
} from '../engine.js';
import type { ProcessInfo } from '../engine-admin.js';
import { newJobId } from '../ids.js';
import type { Entry, MemoryStore, Place } from './store.js';

// With nothing due, a timer still runs, so that a worker keeps its process alive on any engine.
const IDLE_MS = 60_000;

export class MemoryWorker implements EngineWorker {
  readonly id = `${hostname()}:${process.pid}:${newJobId().slice(0, 12)}`;
  readonly #startedAt = Date.now();
  readonly #running = new Map<Delivery, Entry>();
  readonly #busy = new Map<Pool, number>();
  readonly #skippedUntil = new Map<string, number>();
  #quiet = false;
  #turnIsDue = false;
  #cancelTimer = (): void => {};

  constructor(
    private readonly store: MemoryStore,
    private readonly options: EngineWorkOptions,
    private readonly runner: Runner,
    private readonly onStop: () => void,
  ) {}

  /** Looks for work in the next turn, so that a stream of jobs cannot starve the event loop. */
  poke(): void {
    if (this.#turnIsDue) return;
    this.#turnIsDue = true;
    setImmediate(() => {
      this.#turnIsDue = false;
      if (!this.#quiet) this.#fill();
    });
  }

  async saveMeta(delivery: Delivery): Promise<void> {
    const entry = this.#running.get(delivery);
    if (entry !== undefined) entry.metaJson = JSON.stringify(delivery.meta);
  }

  skipQueue(queue: string, ms: number): void {
    this.#skippedUntil.set(queue, Date.now() + ms);
    this.poke();
  }

  health(): WorkerHealth {
    return { ok: true };
  }

  quiet(): void {
    this.#quiet = true;
    this.#cancelTimer();
  }

  async stop(): Promise<void> {
    this.onStop();
  }

  describe(): ProcessInfo {
    const { pools, tag } = this.options;
    return {
      id: this.id,
      hostname: hostname(),
      pid: process.pid,
      tag,
      startedAt: this.#startedAt,
      queues: pools.flatMap((pool) => pool.queues.map(({ name }) => name)),
      concurrency: pools.reduce((sum, pool) => sum + pool.concurrency, 0),
      quiet: this.#quiet,
      running: [...this.#running].map(([{ id, name, queue, payload }, { place }]) => ({
        ...{ id, name, queue, payload },
        startedAt: (place as Place).at,
      })),
    };
  }

  #fill(): void {
    for (const [queue, until] of this.#skippedUntil) {
      if (until <= Date.now()) this.#skippedUntil.delete(queue);
    }
    const dueAt = this.store.promote() ?? Date.now() + IDLE_MS;
    for (const pool of this.options.pools) {
      while (!this.#quiet && (this.#busy.get(pool) ?? 0) < pool.concurrency) {
        const place = this.#choose(pool);
        if (place === undefined) break;
        void this.#run(pool, place);
      }
    }
    this.#cancelTimer();
    if (this.#quiet) return;
    const wakeAt = Math.min(dueAt, ...this.#skippedUntil.values());
    this.#cancelTimer = setLongTimeout(() => this.poke(), wakeAt - Date.now());
  }

  #choose({ queues }: Pool): Place | undefined {
    const ready = queues.flatMap(({ name, weight = 1 }) => {
      const names = name.endsWith('*')
        ? [...this.store.queues.keys()].filter((queue) => queue.startsWith(name.slice(0, -1)))
        : [name];
      const places = names
        .filter((queue) => !this.store.paused.has(queue) && !this.#skippedUntil.has(queue))
        .flatMap((queue) => this.store.next(queue) ?? []);
      const place = places[Math.floor(Math.random() * places.length)];
      return place === undefined ? [] : { place, weight };
    });
    if (queues.every(({ weight }) => weight === undefined)) return ready[0]?.place;
    let draw = Math.random() * ready.reduce((sum, { weight }) => sum + weight, 0);
    for (const { place, weight } of ready) {
      draw -= weight;
      if (draw < 0) return place;
    }
    return undefined;
  }

  async #run(pool: Pool, place: Place): Promise<void> {
    const delivery = this.store.deliver(place);
    this.#running.set(delivery, place.entry);
    this.#busy.set(pool, (this.#busy.get(pool) ?? 0) + 1);
    const outcome = await this.runner.run(delivery);
    this.#running.delete(delivery);
    this.#busy.set(pool, (this.#busy.get(pool) ?? 0) - 1);
    this.store.settle(place.entry, delivery, outcome);
  }
}
