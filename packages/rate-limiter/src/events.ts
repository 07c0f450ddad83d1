import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { LimitHeldEvent } from '@sluiceway/throttle';
import type { RateDecision } from './takes.js';

/** `key` is often a tenant, so keep it out of metric labels. */
export interface RateDecisionEvent extends RateDecision {
  name: string;
  key: string;
  cost: number;
  /** 0 for `take`. */
  waitedMs: number;
}

export const rateLimiterEvents: {
  /** The end of a `take` or a `wait`. */
  decided: EventChannel<RateDecisionEvent>;
  /** The middleware held a job back. */
  held: EventChannel<LimitHeldEvent>;
} = {
  decided: createChannel('rate-limiter:decided'),
  held: createChannel('rate-limiter:held'),
};
