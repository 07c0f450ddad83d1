import { createRandom, type Random } from './random.js';

/** For each kind: how many a round has, and the range of its length in milliseconds. */
const KINDS = {
  'kill-worker': [2, 0, 0],
  'freeze-worker': [2, 200, 6_500],
  'skew-clock': [2, 1_000, 4_000],
  'cut-connections': [4, 0, 0],
  'partition-worker': [1, 500, 7_000],
  'drop-reply': [8, 0, 0],
  'drop-commit-reply': [3, 0, 0],
  'flush-scripts': [2, 0, 0],
  'restart-redis': [1, 0, 6_500],
  'switch-over': [1, 0, 0],
  'restart-database': [1, 0, 1_000],
  'fail-over': [1, 0, 400],
  'wipe-redis': [1, 0, 500],
} satisfies Record<string, [count: number, shortestMs: number, longestMs: number]>;

export type FaultKind = keyof typeof KINDS;
export const FAULT_KINDS = Object.keys(KINDS) as FaultKind[];

const LOSSY: FaultKind[] = ['fail-over', 'wipe-redis'];
/** These end no process and lose no data, so a leak has the whole soak to show itself. */
export const SOAK_KINDS: FaultKind[] = [
  'cut-connections',
  'drop-reply',
  'drop-commit-reply',
  'flush-scripts',
];

export interface Fault {
  kind: FaultKind;
  /** The wait before it. */
  gapMs: number;
  lengthMs: number;
  /** Chooses its victim, and whatever else varies. */
  seed: string;
}

function plan(kind: FaultKind, random: Random, meanGapMs: number): Fault {
  const [, shortestMs, longestMs] = KINDS[kind];
  return {
    kind,
    gapMs: random.between(0, meanGapMs * 2),
    // Mostly short. The longest outlast every lease, and the deadline of a call.
    lengthMs: random.between(shortestMs, random.pick([longestMs, (shortestMs + longestMs) / 2])),
    seed: String(random.between(0, 2 ** 31)),
  };
}

/**
 * A round has every kind of fault. Losses come early in it, since a loss excuses the work before
 * it and would otherwise hide what the other faults had done.
 */
export function planRound(seed: string, meanGapMs: number): Fault[] {
  const random = createRandom(seed);
  const harmless = FAULT_KINDS.filter((kind) => !LOSSY.includes(kind));
  const kinds = random.shuffle(harmless.flatMap((kind) => Array(KINDS[kind][0]).fill(kind)));
  for (const kind of LOSSY) kinds.splice(random.between(2, 7), 0, kind);
  return kinds.map((kind) => plan(kind, random, meanGapMs));
}

export function planSoak(seed: string, lengthMs: number): Fault[] {
  const random = createRandom(seed);
  const gapMs = Math.min(3_000, lengthMs / 8);
  return Array.from({ length: Math.floor(lengthMs / gapMs) }, (_, index) => ({
    ...plan(SOAK_KINDS[index % SOAK_KINDS.length] as FaultKind, random, 0),
    gapMs,
  }));
}
