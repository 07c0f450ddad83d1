import { SluicewayError } from '@sluiceway/core';
import { quote, Roster, type Seat } from '@sluiceway/core/internal';
import type { CarriesOutcome } from '@sluiceway/jobs';
import { throttleEvents } from '../events.js';
import type { Gate, Rule } from './gate.js';
import { type SendStep, step } from './gate-steps.js';

// However long the lease, a holder learns this soon that it was freed or that Redis lost its data.
const LONGEST_RENEWAL_MS = 10_000;

/** What an admitted job or caller has taken from a gate. */
export interface Hold {
  readonly gate: Gate;
  readonly rule: Rule;
  readonly id: string;
  /** What is left of a rate. */
  readonly remaining: number;
  stamp: string;
  /** By `performance.now()`, counted from the sending: never later than in Redis. */
  lapsesAt: number;
  onLost: ((reason: Error) => void) | undefined;
  seat?: Seat<Hold>;
}

interface Cohort {
  holds: Roster<Hold>;
  renewsAt: number;
  timer?: NodeJS.Timeout;
}

function lostError({ kind, name, key }: Gate): Error & CarriesOutcome {
  const message = `The slot of ${kind} limit ${quote(name)}, key ${quote(key)}, was lost: another may hold it now.`;
  const jobOutcome = { type: 'defer', by: 'throttle', delayMs: 0 } as const;
  return Object.assign(new SluicewayError('LEASE_LOST', message), { jobOutcome });
}

/** Renews every slot that this process holds, with one timer for each length of lease. */
export class Leases {
  readonly #cohorts = new Map<number, Cohort>();

  constructor(private readonly send: SendStep) {}

  add(hold: Hold): void {
    const leaseMs = hold.rule.lease as number;
    let cohort = this.#cohorts.get(leaseMs);
    if (cohort === undefined) {
      cohort = { holds: new Roster(), renewsAt: 0 };
      this.#cohorts.set(leaseMs, cohort);
    }
    hold.seat = cohort.holds.add(hold);
    // A slow reply can leave a new holder less time than the next renewal is away.
    const renewBy = hold.lapsesAt - Math.max(leaseMs / 2, leaseMs - LONGEST_RENEWAL_MS);
    if (cohort.timer !== undefined && cohort.renewsAt <= renewBy) return;
    cohort.renewsAt = renewBy;
    this.#arm(leaseMs, cohort, renewBy);
  }

  /** Gives whether the slot was still held. */
  remove(hold: Hold): boolean {
    return this.#cohorts.get(hold.rule.lease as number)?.holds.delete(hold.seat) ?? false;
  }

  #arm(leaseMs: number, cohort: Cohort, at: number): void {
    clearTimeout(cohort.timer);
    const waitMs = Math.max(1, at - performance.now());
    cohort.timer = setTimeout(() => this.#tick(leaseMs, cohort), waitMs).unref();
  }

  #tick(leaseMs: number, cohort: Cohort): void {
    const now = performance.now();
    const isRenewal = now >= cohort.renewsAt;
    if (isRenewal) cohort.renewsAt = now + Math.min(leaseMs / 3, LONGEST_RENEWAL_MS);
    let nextAt = cohort.renewsAt;
    for (const hold of cohort.holds.list()) {
      if (hold.lapsesAt <= now) {
        this.#lose(hold);
        continue;
      }
      nextAt = Math.min(nextAt, hold.lapsesAt);
      // An outage is no refusal: if it lasts, the lease lapses above.
      if (isRenewal) this.#renew(hold, leaseMs, now).catch(() => {});
    }
    if (cohort.holds.size > 0) this.#arm(leaseMs, cohort, nextAt);
    else this.#cohorts.delete(leaseMs);
  }

  async #renew(hold: Hold, lease: number, sentAt: number): Promise<void> {
    const terms = { lease, limit: hold.rule.limit };
    const stamp = await this.send(step(hold.gate, undefined, 'renew', hold.id, hold.stamp, terms));
    if (stamp === false) return this.#lose(hold);
    hold.stamp = stamp;
    hold.lapsesAt = Math.max(hold.lapsesAt, sentAt + lease);
  }

  #lose(hold: Hold): void {
    if (!this.remove(hold)) return;
    const { kind, name, key } = hold.gate;
    hold.onLost?.(lostError(hold.gate));
    throttleEvents.leaseLost.publish({ limit: { kind, name, key } });
  }
}
