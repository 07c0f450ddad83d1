import { type Duration, toMs } from '@sluiceway/core';
import { checkFunction, checkName, checkOptions, quote } from '@sluiceway/core/internal';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { throttleEvents } from './events.js';
import { isHold, type WaitResult } from './gate/callers.js';
import type { Gate } from './gate/gate.js';
import { step } from './gate/gate-steps.js';
import { type Gates, gatesOf } from './gate/gates.js';
import type { Hold } from './gate/leases.js';
import { type LimitHolder, listLimitHolders } from './operator.js';
import { overLimit } from './over-limit.js';
import { checkKey, createRuleSource, type LimitValue } from './rule-source.js';
import { toLeaseMs } from './throttle-rules.js';

export interface SemaphoreOptions {
  /** Semaphores of one name share their slots, across all hosts. */
  name: string;
  /** Slots for each key. A function is given the key. */
  limit: LimitValue<number, string>;
  /** How long a slot outlives a dead holder. It is renewed until released. Default 30 s. */
  lease?: Duration;
  /** How long `acquire` and `withinLimit` wait. Default 30 s. */
  timeout?: Duration;
}

export interface SemaphoreWaitOptions {
  /** In place of the semaphore's. 0 does not wait. */
  timeout?: Duration;
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface SemaphoreSlot {
  /** As `holders` lists it. */
  readonly id: string;
  /** Aborts with `LEASE_LOST` once another may hold the slot. */
  readonly signal: AbortSignal;
  /** Never rejects: if Redis is away, the slot lapses by itself. A second call does nothing. */
  release(): Promise<void>;
}

type Key = string | number;

/** Calls reject if Redis is away, so an outage is never mistaken for a full semaphore. */
export interface Semaphore {
  /** Gives undefined if no slot is free, or others are waiting for it. */
  tryAcquire(key?: Key): Promise<SemaphoreSlot | undefined>;
  /** Waits in order of arrival. Rejects with `OVER_LIMIT` at the timeout, which defers a job. */
  acquire(key?: Key, options?: SemaphoreWaitOptions): Promise<SemaphoreSlot>;
  /** Acquires, runs `work`, and releases however it ends. */
  withinLimit<Result>(
    key: Key,
    work: (slot: SemaphoreSlot) => Result | Promise<Result>,
    options?: SemaphoreWaitOptions,
  ): Promise<Result>;
  /** How many slots are held. */
  count(key?: Key): Promise<number>;
  /** How many slots a newcomer could take now. */
  available(key?: Key): Promise<number>;
  holders(key?: Key): Promise<LimitHolder[]>;
  /** Frees every slot of the key. Their holders are told at their next renewal. */
  reset(key?: Key): Promise<void>;
}

class Slot implements SemaphoreSlot {
  readonly id: string;
  readonly #gates: Gates;
  readonly #hold: Hold;
  // Made on demand, since most holders never look at their signal.
  #controller: AbortController | undefined;
  #releasing: Promise<void> | undefined;

  constructor(gates: Gates, hold: Hold) {
    this.id = hold.id;
    this.#gates = gates;
    this.#hold = hold;
    hold.onLost = (reason) => this.#control().abort(reason);
  }

  get signal(): AbortSignal {
    return this.#control().signal;
  }

  readonly release = (): Promise<void> => {
    this.#releasing ??= this.#gates.release(this.#hold).catch(() => {});
    return this.#releasing;
  };

  #control(): AbortController {
    this.#controller ??= new AbortController();
    return this.#controller;
  }
}

/** A distributed semaphore with leased slots and a fair line. */
export function createSemaphore(redis: Redis, options: SemaphoreOptions): Semaphore {
  checkRedis(redis, 'createSemaphore');
  checkOptions(options, 'createSemaphore', ['name', 'limit', 'lease', 'timeout']);
  const name = checkName(options.name, 'createSemaphore: name');
  const owner = `Semaphore ${quote(name)}`;
  const gates = gatesOf(redis);
  const leaseMs = toLeaseMs(options.lease, owner);
  const source = createRuleSource<string>(gates, owner, { limit: options.limit, leaseMs });
  const defaultTimeoutMs = toMs(options.timeout ?? '30s', `${owner}: timeout`);
  const keySetting = `${owner}: key`;
  const gateOf = (key: Key): Gate => gates.gate('semaphore', name, checkKey(key, keySetting));

  async function tryOnce(gate: Gate): Promise<WaitResult> {
    const rule = await source.read(gate.key);
    const id = gates.nextCallId();
    try {
      return await gates.acquire({ gate, rule, id, mode: 'try' });
    } catch (error) {
      gates.abandon(gate, id);
      throw error;
    }
  }

  async function take(
    gate: Gate,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<Slot | undefined> {
    signal?.throwIfAborted();
    const startedAt = throttleEvents.semaphore.hasSubscribers ? performance.now() : undefined;
    const answer = await (timeoutMs === 0
      ? tryOnce(gate)
      : gates.callers.wait({
          gate,
          id: gates.nextCallId(),
          rule: () => source.read(gate.key),
          timeoutMs,
          signal,
        }));
    if (startedAt !== undefined) {
      const waitedMs = performance.now() - startedAt;
      throttleEvents.semaphore.publish({ name, key: gate.key, acquired: isHold(answer), waitedMs });
    }
    return isHold(answer) ? new Slot(gates, answer) : undefined;
  }

  async function acquire(key: Key = '', wait?: SemaphoreWaitOptions): Promise<SemaphoreSlot> {
    if (wait !== undefined) checkOptions(wait, owner, ['timeout', 'signal']);
    const timeoutMs =
      wait?.timeout === undefined ? defaultTimeoutMs : toMs(wait.timeout, `${owner}: timeout`);
    const slot = await take(gateOf(key), timeoutMs, wait?.signal);
    if (slot !== undefined) return slot;
    const message = `${owner} had no free slot for key ${quote(key)} within ${timeoutMs} ms.`;
    throw overLimit(message, 'semaphore', undefined);
  }

  return {
    tryAcquire: async (key = '') => take(gateOf(key), 0),
    acquire,
    async withinLimit(key, work, wait) {
      checkFunction(work, `${owner}: withinLimit's second argument`);
      const slot = await acquire(key, wait);
      try {
        return await work(slot);
      } finally {
        await slot.release();
      }
    },
    count: async (key = '') => (await gates.send(step(gateOf(key), undefined, 'count', ''))).used,
    async available(key = ''): Promise<number> {
      const gate = gateOf(key);
      const { limit } = await source.read(gate.key);
      const { used, waiting } = await gates.send(step(gate, undefined, 'count', ''));
      return Math.max(0, limit - used - waiting);
    },
    holders: async (key = '') => listLimitHolders(redis, gateOf(key)),
    async reset(key = ''): Promise<void> {
      await gates.send(step(gateOf(key), undefined, 'reset', ''));
    },
  };
}
