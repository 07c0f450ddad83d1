import type { EventChannel } from '@sluiceway/core';
import type { Middleware, Outcome, RunningJob, WorkerHost } from '@sluiceway/jobs';
import { isRedisOutage } from '@sluiceway/redis';
import type { LimitHeldEvent } from './events.js';
import { isHold } from './gate/callers.js';
import type { Gate, LimitKind, Rule } from './gate/gate.js';
import { type LineReport, type Refusal, step } from './gate/gate-steps.js';
import type { Attempt, Gates } from './gate/gates.js';
import type { Hold } from './gate/leases.js';
import { escapeText, jobWaiterId } from './gate/waiter-id.js';
import { Passage } from './passage.js';
import type { MaybePromise } from './rule-source.js';
import type { WhenFullPolicy } from './when-full.js';

/** What one job asks of one limit. */
export interface Demand {
  key: string;
  rule: Rule;
  cost: number;
}

export interface JobLimit {
  kind: LimitKind;
  /** For the observer. */
  label: string;
  /** Whether other middleware mean the same limit by the same name. */
  isShared: boolean;
  nameFor(job: RunningJob): string;
  demandOf(payload: unknown): MaybePromise<Demand>;
  follow(): Promise<void>;
}

/** Limits that are taken in this order, and what to do when one is full. */
export interface LimitSet {
  limits: JobLimit[];
  policy: WhenFullPolicy;
  /** For a set of one limit. */
  deadlineMs?: number | undefined;
  /** What the job does while Redis is away. Undefined runs it. By default the outage is thrown. */
  onOutage?: (() => Outcome | undefined) | undefined;
}

interface JobAttempt extends Attempt {
  label: string;
}

export interface LimitMiddlewareOptions {
  /** The middleware's name, and the `by` of its outcomes. */
  name: string;
  sets: LimitSet[];
  setFor(job: RunningJob): LimitSet | undefined;
  held: EventChannel<LimitHeldEvent>;
}

const FALLBACK_MS = 300_000;
// The further back a job waits the later it looks for itself, so these looks do not grow with a line.
const FALLBACK_PER_PLACE_MS = 1_000;
const LONGEST_FALLBACK_MS = 86_400_000;

/** Node's own functions wrap the reason for an abort, and with it the outcome that it carries. */
function unwrapLostLease(outcome: Outcome, lost: Error, by: string): Outcome {
  const cause = 'error' in outcome ? outcome.error?.cause : undefined;
  return cause === lost ? { type: 'defer', by, delayMs: 0 } : outcome;
}

/** Takes a job's limits one by one, and gives them all back unless the job starts. */
export function createLimitMiddleware(gates: Gates, options: LimitMiddlewareOptions): Middleware {
  const { name: by, sets, setFor, held } = options;
  const hosts: WorkerHost[] = [];
  let engine = '';

  function announce(job: RunningJob, { gate, label }: JobAttempt, policy: WhenFullPolicy): void {
    const event: LimitHeldEvent = {
      job: { id: job.id, name: job.name, queue: job.queue },
      limit: { kind: gate.kind, name: gate.name, key: gate.key },
      rule: label,
      action: policy.action,
    };
    held.publish(event);
    policy.observe(event, job);
  }

  // A wake-up that came before the job was parked found nothing to wake.
  async function checkAgain(
    job: RunningJob,
    gate: Gate,
    id: string,
    ticket: string,
  ): Promise<void> {
    const isInLine = await gates.send(step(gate, undefined, 'parked', id, ticket));
    if (!isInLine) await gates.waker.wakeJobs([{ id: job.id, queue: job.queue }]);
  }

  async function park(job: RunningJob, gate: Gate, id: string, refusal: Refusal): Promise<Outcome> {
    const line = refusal.line as LineReport;
    if (!gates.index.isListed(gate, line)) await gates.watch(gate, line);
    const fallbackMs = FALLBACK_MS + refusal.position * FALLBACK_PER_PLACE_MS;
    return {
      type: 'park',
      by,
      fallbackMs: Math.min(fallbackMs, LONGEST_FALLBACK_MS),
      onParked: () => gates.inBackground(checkAgain(job, gate, id, refusal.ticket as string)),
    };
  }

  /** The job's attempts at its gates, in order. */
  function plan(job: RunningJob, set: LimitSet, demands: Demand[]): JobAttempt[] {
    const passage = Passage.of(job);
    const { ticket } = passage;
    const attempts: JobAttempt[] = [];
    for (let index = 0; index < demands.length; index++) {
      const { kind, label, isShared, nameFor } = set.limits[index] as JobLimit;
      const { key, rule, cost } = demands[index] as Demand;
      const name = isShared ? nameFor(job) : passage.uniqueName(kind, nameFor(job));
      const gate = gates.gate(kind, name, key);
      const id = jobWaiterId(engine, job, cost);
      const waits = passage.isSenior ? 'senior' : 'join';
      const mode = set.policy.action === 'park' ? waits : 'try';
      if (!passage.enter(gate, id)) continue;
      attempts.push({ gate, rule, id, mode, ticket, deadlineMs: set.deadlineMs, job, label });
    }
    return attempts;
  }

  /** Adds to `holds` what the job takes. Gives the outcome if a limit holds it back. */
  async function takeAll(
    job: RunningJob,
    set: LimitSet,
    holds: Hold[],
    onLost: (reason: Error) => void,
  ): Promise<Outcome | undefined> {
    const { limits, policy, onOutage } = set;
    const passage = Passage.of(job);
    // Users' functions run first: no slot is held while they take their time, or when one throws.
    const demands: Demand[] = [];
    for (const limit of limits) {
      const demand = limit.demandOf(job.payload);
      demands.push(demand instanceof Promise ? await demand : demand);
    }
    for (const run of gates.together(plan(job, set, demands))) {
      let answers: (Hold | Refusal | undefined)[];
      try {
        answers =
          run.length === 1
            ? [await gates.acquire(run[0] as Attempt)]
            : await gates.acquireAll(run, passage.restMsIfMoved());
      } catch (error) {
        if (onOutage === undefined || !isRedisOutage(error)) throw error;
        return onOutage();
      }
      for (let index = 0; index < answers.length; index++) {
        const [answer, attempt] = [answers[index], run[index] as JobAttempt];
        const { gate, id, mode } = attempt;
        const isSameLine = mode !== 'try' && passage.arrive(gate, id);
        if (answer === undefined) continue;
        if (isHold(answer)) {
          answer.onLost = onLost;
          holds.push(answer);
          continue;
        }
        announce(job, attempt, policy);
        if (mode === 'try') return policy.turnAway(job, by, answer, hosts);
        passage.park(gate, id, answer.ticket as string, isSameLine);
        giveBack(job, holds.splice(0));
        return park(job, gate, id, answer);
      }
    }
    policy.admitted(job.queue);
    return undefined;
  }

  // Nobody waits for this: a slot that is not freed lapses, and a refund only adds room.
  function giveBack(job: RunningJob, holds: Hold[]): void {
    for (const hold of holds) {
      if (!job.started) gates.giveBack(hold, Passage.of(job).restMs());
      else if (hold.gate.meter === 'slots') gates.giveBack(hold);
    }
  }

  async function guard(
    job: RunningJob,
    set: LimitSet,
    next: () => Promise<Outcome>,
  ): Promise<Outcome> {
    const holds: Hold[] = [];
    let lost: Error | undefined;
    const onLost = (reason: Error): void => {
      lost ??= reason;
      job.abort(reason);
    };
    try {
      const outcome = (await takeAll(job, set, holds, onLost)) ?? (await next());
      return lost === undefined ? outcome : unwrapLostLease(outcome, lost, by);
    } finally {
      giveBack(job, holds);
    }
  }

  return {
    name: by,
    control: true,
    perform(job, next): Promise<Outcome> {
      const set = setFor(job);
      return set === undefined ? next() : guard(job, set, next);
    },
    // A woken job that never reached its gate, or was not admitted by it, must pass its grant on.
    settle(job, outcome): void {
      if (job.meta.limit === undefined && !Passage.exists(job)) return;
      const passage = Passage.of(job);
      for (const [kind, name, key, id] of passage.settle(outcome)) {
        const leave = step(gates.gate(kind, name, key), undefined, 'leave', id, passage.restMs());
        gates.inBackground(gates.send(leave));
      }
    },
    async start(host): Promise<() => Promise<void>> {
      await Promise.all(sets.flatMap(({ limits }) => limits.map((limit) => limit.follow())));
      engine = escapeText(host.engine.name);
      hosts.push(host);
      const detach = gates.attach(host);
      return () => {
        hosts.splice(hosts.indexOf(host), 1);
        return detach();
      };
    },
  };
}
