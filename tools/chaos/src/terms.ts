// What the workload asks of the product, and the checker holds it to.
export const ENGINES = ['redis', 'bullmq'] as const;
export type EngineName = (typeof ENGINES)[number];
export type Dialect = 'postgres' | 'mysql';

export const LEASE_MS = 1_500;
export const RECOVER_AFTER_MS = 3_000;

export const SLOTS = { tenant: 2, shared: 3, semaphore: 2 } as const;
export type SlotName = keyof typeof SLOTS;

export const RATE = { limit: 4, period: 300 } as const;
export const RATES = ['sliding-window', 'token-bucket', 'fixed-window'] as const;
export type RateName = (typeof RATES)[number];

export const BACKFILL_ROWS = 200;

/** Each has a check of its own, and a sabotage of the same name that breaks it. */
export const GUARANTEES = [
  'jobs',
  'retries',
  'ids',
  'slots',
  'rates',
  'parking',
  'callbacks',
  'chains',
  'backfill',
  'merge',
  'keys',
  'memory',
] as const;
export type Guarantee = (typeof GUARANTEES)[number];
