import type { BackfillSettingValues } from '../settings.js';
import type { Run } from '../store/runs.js';
import type { Search } from './search.js';

/** What a lane remembers from batch to batch. It is stored with the cursor. */
export interface Pace {
  /** Not rounded, or a size below 5 could never grow by a fifth. */
  size: number;
  last?: { rows: number; durationMs: number; endedAt: number };
  search?: Search | undefined;
}

const MAX_GROWTH = 1.2;
// Long enough that planning costs little, and short enough to bound the scan of a rare filter.
const MAX_BATCHES_PER_PART = 50;
const PARTS_PER_LANE = 4;

export function batchLimit({ size, search }: Pace, settings: BackfillSettingValues): number {
  const { batchSize, targetDurationMs, rowsPerSecond, parallelism } = settings;
  const paced = targetDurationMs === false ? batchSize : Math.min(size, batchSize);
  // At most a second's worth in all, so that a low rate is not met in bursts.
  const share = rowsPerSecond === false ? paced : rowsPerSecond / parallelism;
  return Math.max(1, Math.floor(Math.min(paced, share, search?.limit ?? paced)));
}

/** The size that would have met the target: at once if smaller, and a fifth at a time if larger. */
export function nextSize(
  size: number,
  { rows, durationMs, endsPart }: { rows: number; durationMs: number; endsPart?: boolean },
  settings: BackfillSettingValues,
): number {
  const { batchSize, targetDurationMs } = settings;
  if (targetDurationMs === false) return batchSize;
  const current = Math.min(size, batchSize);
  const ideal = (rows * targetDurationMs) / Math.max(durationMs, 0.001);
  if (durationMs > targetDurationMs)
    return rows === 0 ? current : Math.max(1, Math.min(current, ideal));
  // A batch that was held small earns no growth. Under a rare filter, though, every batch is short.
  if (rows < Math.floor(current) && !endsPart) return current;
  const base = current < 1 / (MAX_GROWTH - 1) ? current : Math.floor(current);
  return Math.max(current, Math.min(ideal, base * MAX_GROWTH, batchSize));
}

export interface Rest {
  ms: number;
  reason: 'pause' | 'rate';
}

/** What is left of the rest after the last batch, by the settings as they are now. */
export function restLeft(
  { last }: Pace,
  run: Pick<Run, 'settings' | 'busyLanes'>,
  now: number,
): Rest {
  if (last === undefined) return { ms: 0, reason: 'pause' };
  const { pauseMs, rowsPerSecond, parallelism } = run.settings;
  const lanes = Math.min(Math.max(run.busyLanes, 1), parallelism);
  const rateMs =
    rowsPerSecond === false ? 0 : (last.rows * lanes * 1000) / rowsPerSecond - last.durationMs;
  // The last batch may have run on a host whose clock is ahead.
  const rested = Math.abs(now - last.endedAt);
  return { ms: Math.max(pauseMs, rateMs) - rested, reason: rateMs > pauseMs ? 'rate' : 'pause' };
}

/** A whole number of batches, and few enough that every lane gets several parts. */
export function rowsPerPart({ settings, total }: Run, { size }: Pace): number {
  const batch = batchLimit({ size }, settings);
  const share = (total ?? Number.POSITIVE_INFINITY) / (settings.parallelism * PARTS_PER_LANE);
  // A table that was small when the run began may have grown, so a part is never a single batch.
  return batch * Math.max(2, Math.min(MAX_BATCHES_PER_PART, Math.ceil(share / batch)));
}
