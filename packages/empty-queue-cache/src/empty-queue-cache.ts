import { type Duration, toMs } from '@sluiceway/core';
import { checkFunction, checkName, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { defineScript, type Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { LocalCopy } from './local-copy.js';
import announceEmptySource from './scripts/announce-empty.lua';
import { type Reading, SharedCopy } from './shared-copy.js';

const announceEmpty = defineScript<0>('announce-empty', announceEmptySource);

const OWNER = 'createEmptyQueueCache';
// Marks lapse a little early, so that the fetch too falls inside the interval.
const MARK_LIFE = 0.9;
const REREAD_WAIT = 0.05;
const LONGEST_INTERVAL_MS = 864e5;

export interface EmptyQueueCacheOptions {
  /** The queues to follow, or a function that lists them before each refresh. */
  queues: readonly string[] | (() => Promise<readonly string[]>);
  /** A queue's key, or its keys in one hash slot. Default: the queue's name is its key. */
  keyOf?(queue: string): string | readonly string[];
  /** Whether to follow an unlisted queue as soon as it is marked as filled. Default: no. */
  accepts?(queue: string): boolean;
  /** Called when a queue loses its mark and is worth polling again. It must not throw. */
  onFilled?(queue: string): void;
  /** The longest that a queue filled without `markFilled` stays marked as empty. Default 1 s. */
  interval?: Duration;
  /** Caches of one name hear each other's marks. Default `'default'`. */
  name?: string;
}

export interface EmptyQueueCache {
  /** The followed queues that are not marked as empty. It changes in place. */
  readonly filled: ReadonlySet<string>;
  /** Starts following. Until then no queue is marked. After a failure, call it again. */
  start(): Promise<void>;
  /** Answers from the local copy. False for a queue that is not followed. */
  isEmpty(queue: string): boolean;
  /** Call it when a poll finds nothing, with `performance.now()` from before the poll was sent. */
  markEmpty(queue: string, polledAt: number): void;
  /** Call it after a push: every process clears the mark. It needs no `start`. */
  markFilled(queue: string): Promise<void>;
  /** Clears the mark in this process only. */
  clearMark(queue: string): void;
  /** Stops following and drops the marks. Closing the connection does this too. */
  close(): void;
}

/** A script does the work of `markFilled` by publishing the queue's name on this signal. */
export function queueFilledSignal(name = 'default'): string {
  return `empty-queue-cache:filled:${name}`;
}

function checkQueues(queues: unknown): readonly string[] {
  if (Array.isArray(queues) && queues.every((queue) => typeof queue === 'string')) return queues;
  throw invalidSetting(`${OWNER}: queues`, queues, 'use a list of names, or a function giving one');
}

class Cache implements EmptyQueueCache {
  readonly filled: ReadonlySet<string>;
  readonly #local: LocalCopy;
  readonly #name: string;
  readonly #emptySignal: string;
  readonly #intervalMs: number;
  readonly #cleanUps: (() => void)[] = [];
  #shared: { copy: SharedCopy; queues: string[] } | undefined;
  /** The queues that the shared copy holds to be filled. */
  #sharedFilled = new Set<string>();
  #starting: Promise<void> | undefined;
  #following = false;
  #listening = false;
  #closed = false;
  #refreshTimer: NodeJS.Timeout | undefined;
  #lapseTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly redis: Redis,
    private readonly options: EmptyQueueCacheOptions,
  ) {
    this.#name = checkName(options.name ?? 'default', `${OWNER}: name`);
    this.#emptySignal = `empty-queue-cache:empty:${this.#name}`;
    this.#intervalMs = toMs(options.interval ?? '1s', `${OWNER}: interval`, 20);
    if (this.#intervalMs > LONGEST_INTERVAL_MS) {
      throw invalidSetting(`${OWNER}: interval`, options.interval, 'use a day or less');
    }
    let isBuilt = false;
    this.#local = new LocalCopy((queue) => isBuilt && !this.#closed && options.onFilled?.(queue));
    this.filled = this.#local.filled;
    if (typeof options.queues !== 'function') this.#local.follow(checkQueues(options.queues), 0, 0);
    isBuilt = true;
    this.#cleanUps.push(redis.onClose(() => this.close()));
  }

  start(): Promise<void> {
    this.#starting ??= this.#refresh().then(
      (waitMs) => {
        this.#following = !this.#closed;
        this.#refreshIn(waitMs);
      },
      (error: unknown) => {
        this.#starting = undefined;
        throw error;
      },
    );
    return this.#starting;
  }

  isEmpty(queue: string): boolean {
    return this.#local.has(queue) && !this.filled.has(queue);
  }

  markEmpty(queue: string, polledAt: number): void {
    if (!Number.isFinite(polledAt) || polledAt > performance.now()) {
      throw invalidSetting('markEmpty: polledAt', polledAt, 'use performance.now() from before it');
    }
    if (!this.#following) return;
    this.#local.markEmpty(queue, polledAt);
    if (!this.#sharedFilled.delete(queue)) return;
    const args = [this.redis.channel(this.#emptySignal), queue];
    // Without the news, each of the others wastes one poll.
    this.redis.run(announceEmpty, this.#keysOf(queue), args).catch(() => {});
  }

  markFilled(queue: string): Promise<void> {
    this.clearMark(queue);
    return this.redis.publish(queueFilledSignal(this.#name), queue);
  }

  clearMark(queue: string): void {
    if (this.#local.has(queue) || this.options.accepts?.(queue)) {
      this.#local.markFilled(queue, performance.now());
    }
  }

  close(): void {
    this.#closed = true;
    this.#following = false;
    clearTimeout(this.#refreshTimer);
    clearTimeout(this.#lapseTimer);
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
    this.#dropMarks();
  }

  #keysOf(queue: string): readonly string[] {
    const keys = this.options.keyOf?.(queue) ?? queue;
    return typeof keys === 'string' ? [keys] : keys;
  }

  readonly #onFilledSignal = (queue: string | undefined): void => {
    if (queue === undefined) this.#dropMarks();
    else this.clearMark(queue);
  };

  readonly #onEmptySignal = (queue: string | undefined): void => {
    if (queue === undefined || !this.#sharedFilled.delete(queue)) return;
    this.#local.markEmpty(queue, performance.now());
  };

  /** Signals may have been missed, so no earlier reading can be trusted either. */
  #dropMarks(): void {
    const now = performance.now();
    for (const queue of this.#local.queues) this.#local.markFilled(queue, now);
  }

  async #listen(): Promise<void> {
    const results = await Promise.allSettled([
      this.redis.subscribe(queueFilledSignal(this.#name), this.#onFilledSignal),
      this.redis.subscribe(this.#emptySignal, this.#onEmptySignal),
    ]);
    const stops = results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
    // Without signals, as under an ACL that forbids the channels, the interval still holds.
    this.#listening = stops.length === results.length && !this.#closed;
    if (!this.#listening) {
      for (const stop of stops) stop();
      return;
    }
    this.#cleanUps.push(...stops);
    this.#dropMarks();
  }

  /** Gives the time until the next refresh. */
  async #refresh(): Promise<number> {
    if (!this.#listening) await this.#listen();
    if (typeof this.options.queues === 'function') {
      const listedAt = performance.now();
      this.#local.follow(checkQueues(await this.options.queues()), listedAt, performance.now());
    }
    const { copy, queues } = this.#sharedCopy();
    const reading = await copy.read();
    if (this.#closed) return 0;
    if (this.#lapseTimer === undefined) this.#lapseIn(this.#intervalMs * MARK_LIFE);
    if (reading === undefined) return this.#intervalMs * REREAD_WAIT;
    this.#adopt(reading, queues);
    // Spread out, most processes find the next copy ready.
    return reading.expiresAt - performance.now() + Math.random() * this.#intervalMs * REREAD_WAIT;
  }

  #sharedCopy(): { copy: SharedCopy; queues: string[] } {
    const { queues } = this.#local;
    const known = this.#shared?.queues;
    if (this.#shared && known?.length === queues.length && known.every((q) => this.#local.has(q))) {
      return this.#shared;
    }
    const copy = new SharedCopy(this.redis, {
      name: this.#name,
      queues,
      keysOf: (queue) => this.#keysOf(queue),
      intervalMs: this.#intervalMs,
    });
    this.#shared = { copy, queues };
    return this.#shared;
  }

  #adopt({ filled, takenAt }: Reading, queues: string[]): void {
    const now = performance.now();
    for (const queue of queues) {
      if (filled.has(queue)) this.#local.markFilled(queue, now);
      else this.#local.markEmpty(queue, takenAt);
    }
    this.#sharedFilled = filled;
    this.#lapseIn(takenAt + this.#intervalMs * MARK_LIFE - now);
  }

  #refreshIn(ms: number): void {
    if (this.#closed) return;
    const refresh = async (): Promise<void> =>
      this.#refreshIn(await this.#refresh().catch(() => this.#intervalMs / 2));
    this.#refreshTimer = setTimeout(refresh, Math.max(ms, 1)).unref();
  }

  /** This keeps the bound when no reading comes, as when the process that rebuilds has died. */
  #lapseIn(ms: number): void {
    clearTimeout(this.#lapseTimer);
    const lapse = (): void => {
      this.#lapseIn(this.#intervalMs * MARK_LIFE);
      this.#dropMarks();
    };
    this.#lapseTimer = setTimeout(lapse, Math.max(ms, 1)).unref();
  }
}

/** Knows which of many Redis lists are empty, so that a poller can leave them out. */
export function createEmptyQueueCache(
  redis: Redis,
  options: EmptyQueueCacheOptions,
): EmptyQueueCache {
  checkRedis(redis, OWNER);
  checkOptions(options, OWNER, ['queues', 'keyOf', 'accepts', 'onFilled', 'interval', 'name']);
  for (const name of ['keyOf', 'accepts', 'onFilled'] as const) {
    if (options[name] !== undefined) checkFunction(options[name], `${OWNER}: ${name}`);
  }
  return new Cache(redis, options);
}
