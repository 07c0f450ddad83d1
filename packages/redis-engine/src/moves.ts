import { queueFilledSignal } from '@sluiceway/empty-queue-cache';
import type { JobRef } from '@sluiceway/jobs';
import type { RedisArgument } from '@sluiceway/redis';
import { type JobRecord, timestamp } from './record.js';
import { moveScript } from './scripts.js';
import { CACHE_NAME, DUE_SIGNAL, type Store } from './store.js';

type Take = 'new' | 'unclaimed' | 'running' | 'listed' | 'scored' | 'parked';
type Put =
  | 'back'
  | 'lines'
  | 'front'
  | 'prioritised'
  | 'at'
  | 'after'
  | 'park'
  | 'dead'
  | 'keep'
  | 'hold_id'
  | 'hold_unique'
  | 'free_id'
  | 'free_unique';

interface Operands {
  a?: RedisArgument;
  b?: RedisArgument;
  text?: string;
}

/** A parked job's field. */
export function parkedField({ queue, id }: JobRef): string {
  return JSON.stringify([queue, id]);
}

export function parkedRef(field: string): JobRef {
  const [queue, id] = JSON.parse(field) as [string, string];
  return { queue, id };
}

/** Builds the keys and steps of one call of a script that follows moves.lua. */
export class Moves {
  readonly keys: string[];
  readonly steps: RedisArgument[] = [];
  /** Tells no worker of the queues that it fills. */
  isSilent = false;
  #positions: Map<string, number> | undefined;

  /** `scriptKeys` are the script's own, which come after the shared ones. */
  constructor(
    readonly store: Store,
    scriptKeys: string[] = [],
  ) {
    this.keys = [store.keys.queues, store.keys.parked, store.keys.fallbacks, ...scriptKeys];
  }

  /** The arguments that come before the script's own. */
  sharedArguments(): RedisArgument[] {
    const { redis, deadMaxJobs, deadTimeoutMs } = this.store;
    const filled = this.isSilent ? '' : redis.channel(queueFilledSignal(CACHE_NAME));
    return [filled, redis.channel(DUE_SIGNAL), deadMaxJobs, deadTimeoutMs];
  }

  /** The key's position in KEYS. */
  declare(key: string): number {
    this.#positions ??= new Map();
    let position = this.#positions.get(key);
    if (position === undefined) {
      position = this.keys.push(key);
      this.#positions.set(key, position);
    }
    return position;
  }

  step(verb: Take | Put, key: string, { a = '', b = '', text = '' }: Operands = {}): void {
    this.steps.push(verb, this.declare(key), a, b, text);
  }

  /** Puts the job behind those of its priority. */
  toBack(queue: string, priority: number | undefined, text?: string): void {
    const { keys } = this.store;
    if (typeof priority === 'number' && priority > 0) {
      this.step('prioritised', keys.prioritised(queue), { a: queue, b: priority, text });
    } else {
      this.step('back', keys.waiting(queue), { a: queue, text });
    }
  }

  toFront(queue: string, text?: string): void {
    this.step('front', this.store.keys.waiting(queue), { a: queue, text });
  }

  /** Takes a parked job and makes it ready, behind those woken before it. */
  wake(field: string, queue: string): void {
    const { keys } = this.store;
    this.step('parked', keys.parked, { a: field, b: `,"enqueued_at":${timestamp()}}` });
    this.step('back', keys.woken(queue), { a: queue });
  }

  /** Frees the id and the unique key of a job that will not run again. */
  freeHolds({ jid, sluiceway }: JobRecord): void {
    const { keys } = this.store;
    if (sluiceway?.holdsId) this.step('free_id', keys.id(jid));
    if (sluiceway?.unique)
      this.step('free_unique', keys.unique(sluiceway.unique.digest), { a: jid });
  }

  /** Runs the steps, and gives for each take whether its job was there. */
  async run(): Promise<boolean[]> {
    if (this.steps.length === 0) return [];
    const args = this.sharedArguments().concat(this.steps);
    const results = await this.store.redis.run(moveScript, this.keys, args);
    return Array.from(results, (result) => result === '1');
  }
}
