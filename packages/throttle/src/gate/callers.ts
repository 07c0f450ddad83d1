import { SluicewayError } from '@sluiceway/core';
import { setLongTimeout } from '@sluiceway/core/internal';
import { isRedisOutage, type Redis } from '@sluiceway/redis';
import type { Gate, Rule } from './gate.js';
import type { LineReport, Refusal } from './gate-steps.js';
import type { Hold } from './leases.js';

// The first waiter of each gate asks this often, which also tells Redis that its process lives.
const POLL_MS = 1_000;

export interface WaitRequest {
  gate: Gate;
  id: string;
  /** Asked again for each attempt, so that a changed limit applies. */
  rule(): Rule | Promise<Rule>;
  timeoutMs: number;
  signal: AbortSignal | undefined;
  /** The deadline of each attempt, in place of the connection's. */
  deadlineMs?: number;
  /** Keeps waiting while Redis is away, rather than rejecting. */
  outlastsOutage?: boolean;
}

/** A hold; or, once the time is up, the last refusal, which is undefined if Redis never answered. */
export type WaitResult = Hold | Refusal | undefined;

export interface CallerGates {
  acquire(request: WaitRequest, rule: Rule, ticket: string | undefined): Promise<Hold | Refusal>;
  /** Gives back whatever the caller has: a hold, a grant or a place. */
  abandon(request: WaitRequest, hold: Hold | undefined): void;
}

interface Caller extends WaitRequest {
  refusal: Refusal | undefined;
  isAsking: boolean;
  /** A wake-up came while an attempt was on its way. */
  asksAgain: boolean;
  isLate: boolean;
  isOver: boolean;
  cancelTimeout: (() => void) | undefined;
  onAbort: (() => void) | undefined;
  resolve(result: WaitResult): void;
  reject(error: unknown): void;
}

interface LocalLine {
  callers: Set<Caller>;
  pollsAt: number;
  timer?: NodeJS.Timeout;
}

export const isHold = (answer: Hold | Refusal | undefined): answer is Hold =>
  answer !== undefined && 'stamp' in answer;

export const wakeSignalOf = (process: string): string => `limit-wake:${process}`;

/** The callers of this process that wait in a line. However many wait, a gate has one poll. */
export class Callers {
  readonly #byId = new Map<string, Caller>();
  readonly #lines = new Map<string, LocalLine>();
  #listening: Promise<unknown> | undefined;

  constructor(
    private readonly redis: Redis,
    private readonly processId: string,
    private readonly gates: CallerGates,
  ) {}

  wait(request: WaitRequest): Promise<WaitResult> {
    const { gate, id, rule, timeoutMs, signal, deadlineMs, outlastsOutage } = request;
    if (signal?.aborted) return Promise.reject(signal.reason);
    return new Promise((resolve, reject) => {
      const caller: Caller = {
        gate,
        id,
        rule,
        timeoutMs,
        signal,
        deadlineMs,
        outlastsOutage,
        refusal: undefined,
        isAsking: false,
        asksAgain: false,
        isLate: false,
        isOver: false,
        cancelTimeout: undefined,
        onAbort: undefined,
        resolve,
        reject,
      };
      if (signal !== undefined) {
        caller.onAbort = () => this.#fail(caller, signal.reason);
        signal.addEventListener('abort', caller.onAbort);
      }
      void this.#ask(caller);
    });
  }

  wake(id: string): void {
    const caller = this.#byId.get(id);
    if (caller !== undefined) void this.#ask(caller);
  }

  /** Every line's first caller asks now, as after a change of limit or a lost signal. */
  poll(): void {
    for (const line of this.#lines.values()) this.#askFirst(line);
  }

  onReport(gate: Gate, { dueInMs }: LineReport): void {
    const line = this.#lines.get(gate.redisKey);
    if (line !== undefined) this.#pollIn(line, dueInMs);
  }

  close(): void {
    const error = new SluicewayError('REDIS_CLOSED', 'The connection was closed during a wait.');
    for (const caller of this.#byId.values()) this.#fail(caller, error);
  }

  async #ask(caller: Caller): Promise<void> {
    if (caller.isAsking) {
      caller.asksAgain = true;
      return;
    }
    caller.isAsking = true;
    const askedAt = performance.now();
    let answer: Hold | Refusal | undefined;
    try {
      const rule = caller.rule();
      const known = rule instanceof Promise ? await rule : rule;
      answer = await this.gates.acquire(caller, known, caller.refusal?.ticket);
    } catch (error) {
      if (!(caller.outlastsOutage && isRedisOutage(error))) this.#fail(caller, error);
    }
    caller.isAsking = false;
    if (caller.isOver) return this.gates.abandon(caller, isHold(answer) ? answer : undefined);
    if (isHold(answer)) return this.#end(caller).resolve(answer);
    caller.refusal = answer ?? caller.refusal;
    if (caller.isLate) return this.#timeOut(caller);
    this.#enlist(caller, askedAt, answer?.line?.dueInMs ?? POLL_MS);
  }

  #enlist(caller: Caller, askedAt: number, dueInMs: number): void {
    let line = this.#lines.get(caller.gate.redisKey);
    if (line === undefined) {
      line = { callers: new Set(), pollsAt: Infinity };
      this.#lines.set(caller.gate.redisKey, line);
    }
    if (caller.cancelTimeout === undefined) {
      const leftMs = askedAt + caller.timeoutMs - performance.now();
      caller.cancelTimeout = setLongTimeout(() => this.#timeOut(caller), leftMs);
      line.callers.add(caller);
      this.#byId.set(caller.id, caller);
      this.#listen();
    }
    this.#pollIn(line, dueInMs);
    if (!caller.asksAgain) return;
    caller.asksAgain = false;
    void this.#ask(caller);
  }

  #listen(): void {
    const hear = (id: string | undefined): void => (id === undefined ? this.poll() : this.wake(id));
    // Without signals, as under an ACL that forbids the channel, the poll still works.
    this.#listening ??= this.redis.subscribe(wakeSignalOf(this.processId), hear).then(
      () => this.poll(),
      () => {
        this.#listening = undefined;
      },
    );
  }

  #pollIn(line: LocalLine, ms: number): void {
    const waitMs = Math.min(ms, POLL_MS);
    const at = performance.now() + waitMs;
    if (at >= line.pollsAt) return;
    clearTimeout(line.timer);
    line.pollsAt = at;
    line.timer = setTimeout(() => {
      line.pollsAt = Infinity;
      this.#askFirst(line);
    }, waitMs);
  }

  #askFirst({ callers }: LocalLine): void {
    const [first] = callers;
    if (first !== undefined) void this.#ask(first);
  }

  #timeOut(caller: Caller): void {
    caller.isLate = true;
    if (caller.isAsking || caller.isOver) return;
    this.gates.abandon(caller, undefined);
    this.#end(caller).resolve(caller.refusal);
  }

  #fail(caller: Caller, error: unknown): void {
    if (caller.isOver) return;
    if (!caller.isAsking) this.gates.abandon(caller, undefined);
    this.#end(caller).reject(error);
  }

  #end(caller: Caller): Caller {
    caller.isOver = true;
    if (caller.onAbort !== undefined) caller.signal?.removeEventListener('abort', caller.onAbort);
    if (caller.cancelTimeout === undefined) return caller;
    caller.cancelTimeout();
    this.#byId.delete(caller.id);
    const line = this.#lines.get(caller.gate.redisKey) as LocalLine;
    const [first] = line.callers;
    line.callers.delete(caller);
    if (line.callers.size === 0) {
      clearTimeout(line.timer);
      this.#lines.delete(caller.gate.redisKey);
    } else if (first === caller) {
      // The next may have been dropped from the line, as when Redis lost its data.
      this.#pollIn(line, 0);
    }
    return caller;
  }
}
