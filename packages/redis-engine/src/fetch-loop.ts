import { setImmediate } from 'node:timers';
import { pause, Roster, toError } from '@sluiceway/core/internal';
import type { EmptyQueueCache } from '@sluiceway/empty-queue-cache';
import type { Outcome, Pool } from '@sluiceway/jobs';
import { writeHeldCalls } from '@sluiceway/redis/internal';
import { fieldSuffix, type HeldJob, readFetched } from './held-job.js';
import type { Moves } from './moves.js';
import { QueueOrder, type Share } from './queue-order.js';
import type { TurnReply } from './scripts.js';
import type { Store } from './store.js';
import { storeOutcome } from './store-outcome.js';
import { type Ending, encodeTurn, type Turn } from './turn.js';

/** Bounds one script's work. */
const JOBS_PER_TURN = 1000;
const RETRY_WAIT_MS = 100;
// Below this, too few jobs would share what each call costs Redis.
const LEAST_SLOTS_FOR_TWO_LANES = 10;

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

/**
 * One pool's slots. Each turn is one script call that stores outcomes and fills free slots. All but
 * small pools have two turns under way, of half the slots each, so Redis and this process work at once.
 */
export class FetchLoop {
  /** Set while turns are failing. */
  error: Error | undefined;
  readonly #order: QueueOrder;
  readonly #freeLanes: string[];
  readonly #laneCount: number;
  readonly #slotsPerTurn: number;
  readonly #done: HeldJob[] = [];
  readonly #endings: Ending[] = [];
  /** Replies that wait for the next turn to be sent first. */
  readonly #inbox: (() => void)[] = [];
  readonly #underWay = new Roster<Turn>();
  #freeSlots: number;
  #hasBacklog = false;
  #isNudged = false;
  #onIdle: (() => void) | undefined;

  constructor(
    private readonly host: LoopHost,
    { queues, concurrency }: Pool,
    index: number,
  ) {
    this.#order = new QueueOrder(queues);
    this.#freeSlots = concurrency;
    this.#laneCount = concurrency < LEAST_SLOTS_FOR_TWO_LANES ? 1 : 2;
    this.#freeLanes = Array.from({ length: this.#laneCount }, (_, at) => `lane:${index}:${at}`);
    this.#slotsPerTurn = Math.min(Math.ceil(concurrency / this.#laneCount), JOBS_PER_TURN);
  }

  /** Takes a turn soon, if there is anything to do. */
  nudge(): void {
    if (this.#isNudged) return;
    this.#isNudged = true;
    setImmediate(this.#step);
  }

  /** Takes a turn now, unless a backlog is about to bring a fuller one. */
  hurry(): void {
    const turn = this.#isNudged && this.#hasBacklog ? undefined : this.#plan();
    if (turn !== undefined) void this.#take(turn);
  }

  end(job: HeldJob, outcome: Outcome): void {
    const extras = job.record.sluiceway;
    if (outcome.type === 'done' && !extras?.holdsId && !extras?.unique) this.#done.push(job);
    else {
      const addTo = (moves: Moves): void =>
        storeOutcome(moves, job, outcome, (error) => this.host.onError(error));
      this.#endings.push({ session: job.session, field: job.field, addTo, outcome });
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

  /** The fields of jobs whose outcome is not stored yet, and the numbers of unanswered turns. */
  unsettled(): (string | number)[] {
    const turns = this.#underWay.list();
    const ended = [{ done: this.#done, endings: this.#endings }, ...turns].flatMap(
      ({ done, endings }) => [...done, ...endings],
    );
    return [...ended.map(({ field }) => field), ...turns.map(({ number }) => number)];
  }

  #move(session: string, field: string, put: (moves: Moves) => void): void {
    const addTo = (moves: Moves): void => {
      moves.step('running', this.host.store.keys.running(session), { a: field });
      put(moves);
    };
    this.#endings.push({ session, field, addTo });
    this.nudge();
  }

  readonly #step = (): void => {
    this.#isNudged = false;
    const turn = this.#plan();
    if (turn !== undefined) {
      void this.#take(turn);
      if (this.#freeLanes.length + this.#inbox.length > 0) this.nudge();
    } else if (this.#inbox.length > 0) {
      this.#inbox.shift()?.();
    } else if (this.#underWay.size === 0) {
      this.#onIdle?.();
    }
  };

  #plan(): Turn | undefined {
    const { host } = this;
    const { session } = host;
    if (this.#freeLanes.length === 0 || host.halted.aborted) return undefined;
    const done = this.#takeEnded(this.#done);
    const endings = this.#takeEnded(this.#endings);
    if (session === undefined) return undefined;
    // A second fetch would probably find nothing, but a turn that only stores outcomes is no fetch.
    const mayFetch = this.#hasBacklog || this.#underWay.list().every(({ slots }) => slots === 0);
    const wanted = mayFetch ? Math.min(this.#freeSlots, this.#slotsPerTurn) : 0;
    const shares = wanted === 0 ? [] : this.#order.plan(host.candidates(), wanted);
    if (shares.length + done.length + endings.length === 0) return undefined;
    const slots = shares.length === 0 ? 0 : wanted;
    this.#freeSlots -= slots;
    const lane = this.#freeLanes.pop() as string;
    const number = host.nextTurn();
    return { session, lane, number, plannedAt: Date.now(), slots, shares, done, endings };
  }

  /** Frees the slots of a turn's worth of ended jobs. Those of a lost session are dropped. */
  #takeEnded<Ended extends { session: string }>(ended: Ended[]): Ended[] {
    const { session } = this.host;
    while (ended.length > 0) {
      const taken = ended.splice(0, JOBS_PER_TURN);
      this.#freeSlots += taken.length;
      const held = taken.filter((each) => each.session === session);
      if (held.length > 0) return held;
    }
    return [];
  }

  async #take(turn: Turn): Promise<void> {
    const sentAt = performance.now();
    const seat = this.#underWay.add(turn);
    const sending = this.#send(turn);
    // Held back, the call would wait while this process reads the other lane's reply.
    writeHeldCalls();
    const reply = await sending;
    const open = (): void => {
      this.nudge();
      this.#underWay.delete(seat);
      this.#freeLanes.push(turn.lane);
      this.#freeSlots += turn.slots;
      if (reply === 'lost') this.host.onSessionLost(turn.session);
      else if (reply !== undefined) this.#receive(turn, reply, sentAt);
    };
    if (this.#isNudged && this.#laneCount > 1) this.#inbox.push(open);
    else open();
  }

  /** Sends the same turn until it is answered: only its reply tells which jobs it took. */
  async #send(turn: Turn): Promise<TurnReply | undefined> {
    const { store, halted } = this.host;
    const { script, keys, args } = encodeTurn(store, turn);
    while (!halted.aborted) {
      try {
        const reply = await store.redis.run(script, keys, args);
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
    const { keys, isShared } = host.store;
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
      const suffix = fieldSuffix(turn.number, turn.plannedAt, queue);
      if (texts.length < Math.min(limit, left)) host.cache.markEmpty(queue, sentAt);
      left -= texts.length;
      this.#freeSlots -= texts.length;
      for (let position = 0; position < texts.length; position++) {
        const field = position + 1 + suffix;
        const job = readFetched(texts[position] as string, queue, field, session, isShared);
        if (job === undefined) {
          this.#move(session, field, (moves) => moves.step('dead', keys.dead));
          host.onUnparsable(queue);
        } else if (host.isQuiet) unwanted.push(job);
        else host.deliver(job, this);
      }
    }
    if (turn.slots > 0) this.#hasBacklog = left === 0;
    for (const job of unwanted.reverse()) this.putBack(job);
  }
}
