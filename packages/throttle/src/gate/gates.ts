import { hasCode, SluicewayError } from '@sluiceway/core';
import { withDeadline } from '@sluiceway/core/internal';
import type { RunningJob, WorkerHost } from '@sluiceway/jobs';
import { isRedisOutage, type Redis } from '@sluiceway/redis';
import { Callers, isHold } from './callers.js';
import { FollowedSettings } from './followed-settings.js';
import { createGateCache, type Gate, type LimitKind, limitKeyspace, type Rule } from './gate.js';
import {
  type Acquired,
  type AcquireMode,
  chain,
  createStepSender,
  type LineReport,
  type Refusal,
  type SendStep,
  step,
} from './gate-steps.js';
import { type Hold, Leases } from './leases.js';
import { createQuickSender, type SendQuickStep } from './quick-slots.js';
import { createRunOnce, type RunOnce } from './run-once.js';
import { SweepIndex } from './sweep-index.js';
import { Sweeper } from './sweeper.js';
import { callWaiterId, createProcessId } from './waiter-id.js';
import { Waker } from './waker.js';

const STOP_GRACE_MS = 500;

export interface Attempt {
  gate: Gate;
  rule: Rule;
  id: string;
  mode: AcquireMode;
  ticket?: string | undefined;
  /** In place of the connection's deadline. */
  deadlineMs?: number | undefined;
  job?: RunningJob;
}

/** Everything that the limits of one connection share: one call a turn, one sweeper, one poll. */
export class Gates {
  readonly runOnce: RunOnce;
  readonly send: SendStep;
  readonly index: SweepIndex;
  readonly callers: Callers;
  readonly waker: Waker;
  readonly settings: FollowedSettings;
  readonly gate: (kind: LimitKind, name: string, key: string) => Gate;
  readonly #sendQuick: SendQuickStep;
  readonly #leases: Leases;
  readonly #sweeper: Sweeper;
  readonly #processId = createProcessId();
  #calls = 0;
  #unfinished = 0;
  #onIdle: (() => void)[] = [];

  constructor(private readonly redis: Redis) {
    this.gate = createGateCache(limitKeyspace(redis));
    this.runOnce = createRunOnce(redis);
    this.#sendQuick = createQuickSender(redis, this.runOnce);
    this.send = createStepSender(redis, this.runOnce, {
      engines: () => this.waker.engines,
      settings: () => this.settings.values(),
      onReport: (gate, line) => this.#onReport(gate, line),
    });
    this.index = new SweepIndex(redis);
    this.#leases = new Leases(this.send);
    this.#sweeper = new Sweeper(this.index, this.send, this.#warn);
    this.callers = new Callers(redis, this.#processId, {
      acquire: ({ gate, id, deadlineMs }, rule, ticket) =>
        this.acquire({ gate, rule, id, mode: 'join', ticket, deadlineMs }),
      abandon: ({ gate, id }, hold) => (hold ? this.giveBack(hold) : this.abandon(gate, id)),
    });
    this.waker = new Waker(redis, this.#processId, this.send, this.callers);
    this.settings = new FollowedSettings(() => {
      this.callers.poll();
      if (this.waker.hasHosts) this.inBackground(this.#sweeper.sweepAll());
    });
    redis.onClose(() => this.#close());
  }

  nextCallId(cost = 1): string {
    return callWaiterId(this.#processId, ++this.#calls, cost);
  }

  /** Lets this process wake the worker's jobs and sweep for them. Gives the clean-up. */
  attach(host: WorkerHost): () => Promise<void> {
    const detach = this.waker.attach(host);
    this.#sweeper.start();
    return async () => {
      // The last releases hand their slots on, which needs the engine.
      await withDeadline(this.#idle(), STOP_GRACE_MS, () => {});
      detach();
      if (!this.waker.hasHosts) this.#sweeper.stop();
    };
  }

  acquire(attempt: Attempt): Promise<Hold | Refusal> {
    const answering = this.#acquire(attempt);
    const { deadlineMs } = attempt;
    if (deadlineMs === undefined) return answering;
    return withDeadline(answering, deadlineMs, () => {
      const undo = (late: Hold | Refusal): void => {
        if (isHold(late)) this.giveBack(late);
        else if (attempt.job !== undefined) this.abandon(attempt.gate, attempt.id);
      };
      this.inBackground(answering.then(undo));
      throw this.#tooSlow(deadlineMs);
    });
  }

  /** Splits attempts into the runs that `acquireAll` can take. On Cluster each key has its own slot. */
  together<Each extends Attempt>(attempts: Each[]): Each[][] {
    return this.redis.isCluster || attempts.length === 0
      ? attempts.map((each) => [each])
      : [attempts];
  }

  /**
   * Takes all or none. Gives a hold for each attempt; or else undefined for those that were undone,
   * and last the refusal.
   */
  async acquireAll(attempts: Attempt[], restMs: number): Promise<(Hold | Refusal | undefined)[]> {
    for (;;) {
      const sentAt = performance.now();
      const links = attempts.map((a) =>
        step(a.gate, a.rule, 'link', a.id, a.mode, a.ticket ?? false),
      );
      const results = await this.send(chain(links, restMs));
      const answers: (Hold | Refusal | undefined)[] = [];
      try {
        for (const [index, result] of results
          .slice(0, results.findLastIndex(Boolean) + 1)
          .entries()) {
          const attempt = attempts[index] as Attempt;
          answers.push(
            result ? this.#answer(attempt, result, links[index]?.line, sentAt) : undefined,
          );
        }
      } catch (error) {
        // The slots that were not reached are never renewed, and lapse.
        for (const answer of answers) if (isHold(answer)) this.giveBack(answer);
        throw error;
      }
      if (answers.at(-1) !== undefined) return answers;
      await this.#takeOver(attempts);
    }
  }

  /** Frees a slot. For a rate, which needs no freeing, it refunds the spend. */
  async release(hold: Hold, restMs = 0): Promise<void> {
    const { gate, id, stamp } = hold;
    const isSlot = gate.meter === 'slots';
    if (isSlot) this.#leases.remove(hold);
    if (gate.kind === 'semaphore' && (await this.#sendQuick({ gate, id, rule: undefined }))) return;
    await this.send(step(gate, isSlot ? undefined : hold.rule, 'release', id, stamp, restMs));
  }

  /** `release`, without the wait. If it fails, a slot lapses by itself. */
  giveBack(hold: Hold, restMs = 0): void {
    this.inBackground(this.release(hold, restMs));
  }

  /** Clears up after a caller that gave up, perhaps without learning what it had got. */
  abandon(gate: Gate, id: string): void {
    this.inBackground(this.send(step(gate, undefined, 'leave', id, 0)));
    if (gate.meter !== 'slots') return;
    this.inBackground(this.send(step(gate, undefined, 'release', id, '0', 0)));
  }

  /** Puts the gate on the sweepers' list. A job must not be parked before this resolves. */
  async watch(gate: Gate, line: LineReport): Promise<void> {
    await this.index.note(gate, line);
    this.#sweeper.runWithin(line.dueInMs);
  }

  /** For work that nobody waits on, and that a lease or a sweep makes good if it fails. */
  inBackground(work: Promise<unknown>): void {
    this.#unfinished++;
    work.then(this.#finish, (error: unknown) => {
      this.#warn(error);
      this.#finish();
    });
  }

  async #acquire(attempt: Attempt): Promise<Hold | Refusal> {
    const { gate, rule, id, mode, ticket = false } = attempt;
    if (gate.kind === 'semaphore' && ticket === false) {
      const sentAt = performance.now();
      const at = await this.#sendQuick({ gate, id, rule });
      if (at > 0) return this.#lease(gate, rule, id, `${at + (rule.lease as number)}000`, sentAt);
    }
    for (;;) {
      const sentAt = performance.now();
      const acquiring = step(gate, rule, 'acquire', id, mode, ticket);
      const answer = this.#answer(attempt, await this.send(acquiring), acquiring.line, sentAt);
      if (answer !== undefined) return answer;
      await this.#takeOver([attempt]);
    }
  }

  /** Undefined if the job's own slot, from an earlier delivery, is in the way. */
  #answer(
    { gate, rule, id }: Attempt,
    result: Acquired,
    line: LineReport | undefined,
    sentAt: number,
  ): Hold | Refusal | undefined {
    if (typeof result === 'string') return this.#lease(gate, rule, id, result, sentAt);
    if ('stamp' in result) return { gate, rule, id, ...result, lapsesAt: 0, onLost: undefined };
    return 'ownSlot' in result ? undefined : { ...result, line };
  }

  // Only the job's current delivery may replace an earlier one's slots; a stale one cannot save.
  async #takeOver(attempts: Attempt[]): Promise<void> {
    await attempts[0]?.job?.saveMeta();
    for (const { gate, id } of attempts) {
      this.inBackground(this.send(step(gate, undefined, 'takeOver', id)));
    }
  }

  #lease(gate: Gate, rule: Rule, id: string, stamp: string, sentAt: number): Hold {
    const leaseMs = rule.lease as number;
    const lapsesAt = sentAt + leaseMs;
    const hold: Hold = { gate, rule, id, stamp, remaining: 0, lapsesAt, onLost: undefined };
    if (lapsesAt > performance.now()) {
      this.#leases.add(hold);
      return hold;
    }
    this.giveBack(hold);
    throw this.#tooSlow(leaseMs);
  }

  #tooSlow(ms: number): SluicewayError {
    const message = `Redis at ${this.redis.address} did not answer within ${ms} ms.`;
    return new SluicewayError('REDIS_TIMEOUT', message);
  }

  #onReport(gate: Gate, line: LineReport): void {
    if (line.wakes !== undefined) this.inBackground(this.waker.wake(gate, line.wakes));
    if (line.isSooner) this.inBackground(this.watch(gate, line));
    this.callers.onReport(gate, line);
  }

  readonly #warn = (err: unknown): void => {
    // The connection reports its own outages.
    if (isRedisOutage(err) || hasCode(err, 'REDIS_CLOSED')) return;
    this.waker.logger?.warn(
      { err },
      'A limit could not be brought up to date; a sweep will follow',
    );
  };

  readonly #finish = (): void => {
    if (--this.#unfinished > 0) return;
    for (const resolve of this.#onIdle.splice(0)) resolve();
  };

  #idle(): Promise<void> {
    if (this.#unfinished === 0) return Promise.resolve();
    return new Promise((resolve) => this.#onIdle.push(resolve));
  }

  // Slots that are still held are left to lapse: their holders may still be at work.
  #close(): Promise<void> {
    this.#sweeper.stop();
    this.callers.close();
    return this.#idle();
  }
}

const byConnection = new WeakMap<Redis, Gates>();

export function gatesOf(redis: Redis): Gates {
  let gates = byConnection.get(redis);
  if (gates === undefined) {
    gates = new Gates(redis);
    byConnection.set(redis, gates);
  }
  return gates;
}
