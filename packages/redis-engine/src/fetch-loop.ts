import { setImmediate } from 'node:timers';
import { pause, toError } from '@sluiceway/core';
import type { EmptyQueueCache } from '@sluiceway/empty-queue-cache';
import { countOutcome, type Outcome, type Pool } from '@sluiceway/jobs';
import type { RedisArgument } from '@sluiceway/redis';
import { fieldSuffix, type HeldJob, toDelivery } from './held-job.js';
import { Moves } from './moves.js';
import { QueueOrder, type Share } from './queue-order.js';
import { parseExactRecord, parseRecord } from './record.js';
import { type TurnReply, turnScript } from './scripts.js';
import type { Store } from './store.js';
import { storeOutcome } from './store-outcome.js';

/** Bounds one script's work. */
const JOBS_PER_TURN = 1000;
const RETRY_WAIT_MS = 100;
const DAY_MS = 864e5;

/** What a fetch loop needs of its worker. */
export interface LoopHost {
  readonly store: Store;
  readonly cache: EmptyQueueCache;
  /** Aborts when the worker gives up on Redis. */
  readonly halted: AbortSignal;
  /** Undefined between losing one session and opening the next. */
  readonly session: string | undefined;
  readonly isQuiet: boolean;
  /** The queues worth a fetch now. */
  candidates(): Iterable<string>;
  nextTurn(): number;
  /** Runs the job, and later gives it back through `end` or `putBack`. */
  deliver(job: HeldJob, loop: FetchLoop): void;
  onUnparsable(queue: string): void;
  onSessionLost(session: string): void;
  onError(error: Error): void;
}

/** A slot whose job needs more than forgetting. */
interface Ending {
  session: string;
  addTo(moves: Moves): void;
  outcome?: Outcome;
}

interface Turn {
  session: string;
  keys: string[];
  args: RedisArgument[];
  slots: number;
  shares: Share[];
  suffixes: string[];
  endings: Ending[];
}

let today = { number: 0, text: '' };

function dayOf(ms: number): string {
  const number = Math.floor(ms / DAY_MS);
  if (number !== today.number) today = { number, text: new Date(ms).toISOString().slice(0, 10) };
  return today.text;
}

/** One pool's slots. Each turn is one script call that stores outcomes and fills free slots. */
export class FetchLoop {
  /** Set while turns are failing. */
  error: Error | undefined;
  readonly order: QueueOrder;
  #free: number;
  #done: HeldJob[] = [];
  #endings: Ending[] = [];
  #isTurning = false;
  #onIdle: (() => void) | undefined;

  constructor(
    private readonly host: LoopHost,
    pool: Pool,
    private readonly lane: string,
  ) {
    this.order = new QueueOrder(pool.queues);
    this.#free = pool.concurrency;
  }

  /** Takes a turn soon, if there is anything to do. */
  nudge(): void {
    if (this.#isTurning) return;
    this.#isTurning = true;
    setImmediate(this.#turn);
  }

  end(job: HeldJob, outcome: Outcome): void {
    const extras = job.record.sluiceway;
    if (outcome.type === 'done' && !extras?.holdsId && !extras?.unique) this.#done.push(job);
    else {
      const addTo = (moves: Moves): void => storeOutcome(moves, job, outcome);
      this.#endings.push({ session: job.session, addTo, outcome });
    }
    this.nudge();
  }

  /** Returns a job that was never started to the front of its queue. */
  putBack(job: HeldJob): void {
    this.#move(job.session, job.field, (moves) => moves.toFront(job.delivery.queue, job.text));
  }

  /** Resolves once every outcome so far is stored and no turn is under way. */
  flushed(): Promise<void> {
    this.nudge();
    return new Promise((resolve) => {
      this.#onIdle = resolve;
    });
  }

  #move(session: string, field: string, put: (moves: Moves) => void): void {
    const addTo = (moves: Moves): void => {
      moves.step('running', this.host.store.keys.running(session), { a: field });
      put(moves);
    };
    this.#endings.push({ session, addTo });
    this.nudge();
  }

  readonly #turn = async (): Promise<void> => {
    const turn = this.#plan();
    if (turn === undefined) {
      this.#isTurning = false;
      this.#onIdle?.();
      return;
    }
    const sentAt = performance.now();
    const reply = await this.#send(turn);
    this.#free += turn.slots;
    if (reply === 'lost') this.host.onSessionLost(turn.session);
    else if (reply !== undefined) this.#receive(turn, reply, sentAt);
    setImmediate(this.#turn);
  };

  #plan(): Turn | undefined {
    const { session, store, halted } = this.host;
    if (halted.aborted) return undefined;
    const allDone = this.#done.splice(0, JOBS_PER_TURN);
    const allEndings = this.#endings.splice(0, JOBS_PER_TURN);
    this.#free += allDone.length + allEndings.length;
    if (session === undefined) return undefined;
    const done = allDone.filter((job) => job.session === session);
    const endings = allEndings.filter((ending) => ending.session === session);
    const wanted = Math.min(this.#free, JOBS_PER_TURN);
    const shares = wanted === 0 ? [] : this.order.plan(this.host.candidates(), wanted);
    if (shares.length + allDone.length + allEndings.length === 0) return undefined;
    const slots = shares.length === 0 ? 0 : wanted;
    this.#free -= slots;

    const { keys } = store;
    const now = Date.now();
    const number = this.host.nextTurn();
    const moves = new Moves(store, [
      keys.running(session),
      keys.paused,
      keys.stat('processed'),
      keys.stat('processed', dayOf(now)),
      keys.stat('failed'),
      keys.stat('failed', dayOf(now)),
    ]);
    for (const { queue } of shares) moves.keys.push(...keys.ready(queue));
    const runs = { succeeded: done.length, failed: 0, held: 0 };
    for (const { addTo, outcome } of endings) {
      addTo(moves);
      if (outcome !== undefined) runs[countOutcome(outcome)]++;
    }
    const args = moves.sharedArguments();
    args.push(this.lane, number, runs.succeeded + runs.failed, runs.failed, slots);
    args.push(shares.length, done.length, moves.steps.length);
    const suffixes = shares.map(({ queue, limit }) => {
      const suffix = fieldSuffix(number, now, queue);
      args.push(queue, limit, suffix);
      return suffix;
    });
    for (const job of done) args.push(job.field);
    for (const step of moves.steps) args.push(step);
    return { session, keys: moves.keys, args, slots, shares, suffixes, endings };
  }

  /** Sends the same turn until it is answered: only its reply tells which jobs it took. */
  async #send({ keys, args }: Turn): Promise<TurnReply | undefined> {
    const { store, halted } = this.host;
    while (!halted.aborted) {
      try {
        const reply = await store.redis.run(turnScript, keys, args);
        this.error = undefined;
        return reply;
      } catch (thrown) {
        const error = toError(thrown);
        if (this.error === undefined && !halted.aborted) this.host.onError(error);
        this.error = error;
        await pause(RETRY_WAIT_MS, halted);
      }
    }
    return undefined;
  }

  #receive(turn: Turn, reply: string[][], sentAt: number): void {
    const { host } = this;
    const { session } = turn;
    for (const { outcome } of turn.endings) {
      try {
        if (outcome?.type === 'park') outcome.onParked?.();
      } catch (error) {
        host.onError(toError(error));
      }
    }
    if (session !== host.session || host.halted.aborted) return;
    const unwanted: HeldJob[] = [];
    let left = turn.slots;
    for (const [index, texts] of reply.entries()) {
      const { queue, limit } = turn.shares[index] as Share;
      const suffix = turn.suffixes[index] as string;
      if (texts.length < Math.min(limit, left)) host.cache.markEmpty(queue, sentAt);
      left -= texts.length;
      this.#free -= texts.length;
      for (let position = 0; position < texts.length; position++) {
        const field = position + 1 + suffix;
        const text = texts[position] as string;
        const record = host.store.isShared ? parseExactRecord(text) : parseRecord(text);
        if (record === undefined) {
          this.#move(session, field, (moves) => moves.step('dead', host.store.keys.dead));
          host.onUnparsable(queue);
          continue;
        }
        const job = { field, text, record, delivery: toDelivery(record, queue), session };
        if (host.isQuiet) unwanted.push(job);
        else host.deliver(job, this);
      }
    }
    for (const job of unwanted.reverse()) this.putBack(job);
  }
}
