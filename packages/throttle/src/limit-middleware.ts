import type { EventChannel } from '@sluiceway/core';
import type { Middleware, Outcome, RunningJob, WorkerHost } from '@sluiceway/jobs';
import { isRedisOutage } from '@sluiceway/redis';
import type { LimitHeldEvent } from './events.js';
import { isHold } from './gate/callers.js';
import type { Gate, LimitKind, Rule } from './gate/gate.js';
import { type Refusal, step } from './gate/gate-steps.js';
import type { Gates } from './gate/gates.js';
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
  deadlineMs?: number | undefined;
  /** What the job does while Redis is away. Undefined runs it. By default the outage is thrown. */
  onOutage?: (() => Outcome | undefined) | undefined;
}

/** Limits that are taken in this order, and what to do when one is full. */
export interface LimitSet {
  limits: JobLimit[];
  policy: WhenFullPolicy;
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

  function announce(job: RunningJob, limit: JobLimit, gate: Gate, policy: WhenFullPolicy): void {
    const event: LimitHeldEvent = {
      job: { id: job.id, name: job.name, queue: job.queue },
      limit: { kind: gate.kind, name: gate.name, key: gate.key },
      rule: limit.label,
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
    await gates.watch(gate, refusal.line);
    const fallbackMs = FALLBACK_MS + refusal.position * FALLBACK_PER_PLACE_MS;
    return {
      type: 'park',
      by,
      fallbackMs: Math.min(fallbackMs, LONGEST_FALLBACK_MS),
      onParked: () => gates.inBackground(checkAgain(job, gate, id, refusal.ticket as string)),
    };
  }

  /** Adds to `holds` what the job takes. Gives the outcome if a limit holds it back. */
  async function takeAll(
    job: RunningJob,
    { limits, policy }: LimitSet,
    holds: Hold[],
    onLost: (reason: Error) => void,
  ): Promise<Outcome | undefined> {
    const passage = Passage.of(job);
    const parks = policy.action === 'park';
    // Users' functions run first: no slot is held while they take their time, or when one throws.
    const demands: Demand[] = [];
    for (const limit of limits) {
      const demand = limit.demandOf(job.payload);
      demands.push(demand instanceof Promise ? await demand : demand);
    }
    for (let index = 0; index < limits.length; index++) {
      const limit = limits[index] as JobLimit;
      const { key, rule, cost } = demands[index] as Demand;
      const name = limit.nameFor(job);
      const ownName = limit.isShared ? name : passage.uniqueName(limit.kind, name);
      const gate = gates.gate(limit.kind, ownName, key);
      if (!passage.enter(gate)) continue;
      const id = jobWaiterId(engine, job, cost);
      let answer: Hold | Refusal;
      try {
        answer = await gates.acquire({
          gate,
          rule,
          id,
          mode: parks ? (passage.isSenior ? 'senior' : 'join') : 'try',
          ticket: passage.ticket,
          deadlineMs: limit.deadlineMs,
          job,
        });
      } catch (error) {
        if (limit.onOutage === undefined || !isRedisOutage(error)) throw error;
        const outcome = limit.onOutage();
        if (outcome === undefined) continue;
        return outcome;
      }
      const isSameLine = parks && passage.arrive(gate, id);
      if (isHold(answer)) {
        answer.onLost = onLost;
        holds.push(answer);
        passage.isSenior ||= isSameLine;
        continue;
      }
      announce(job, limit, gate, policy);
      if (!parks) return policy.turnAway(job, by, answer, hosts);
      passage.park(gate, id, answer.ticket as string, isSameLine);
      giveBack(job, holds.splice(0));
      return park(job, gate, id, answer);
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
    settle(job): void {
      if (job.meta.limit === undefined && !Passage.exists(job)) return;
      const passage = Passage.of(job);
      passage.settle();
      if (passage.cameFrom === undefined) return;
      const [kind, name, key, id] = passage.cameFrom;
      const leave = step(gates.gate(kind, name, key), undefined, 'leave', id, passage.restMs());
      gates.inBackground(gates.send(leave));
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
