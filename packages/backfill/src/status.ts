import type { HealthHold } from '@sluiceway/sql';
import type { BackfillSettingValues } from './settings.js';
import type { Run } from './store/runs.js';
import { advanceOf, isFresh } from './work/sample.js';

/** `failed`: stopped by an error, or at its end with rows set aside. `completed`: every row is done. */
export type BackfillState = 'running' | 'paused' | 'cancelled' | 'failed' | 'completed';

export interface BackfillStatus {
  /** The name, followed by a digest where the backfill takes parameters. */
  id: string;
  name: string;
  params: unknown;
  state: BackfillState;
  /** Rows whose batch has committed. */
  processed: number;
  /** Rows that are set aside. */
  failed: number;
  /** About how many rows there are, where that is known. */
  total: number | undefined;
  /** From 0 to 1, where that is known. */
  fraction: number | undefined;
  rowsPerSecond: number;
  etaMs: number | undefined;
  /** Why it waits: a health signal, or the signal `source` where rows cannot be read. */
  hold: (HealthHold & { ageMs: number }) | undefined;
  /** Why it failed, or why its completion callback did. */
  error: string | undefined;
  /** The size that pacing has reached. */
  batchSize: number | undefined;
  settings: BackfillSettingValues;
  /** The completion callback has yet to succeed. */
  callbackDue: boolean;
  startedAt: number;
  /** When a worker last reported. An old one means that none runs, or a killswitch is set. */
  activeAt: number | undefined;
  endedAt: number | undefined;
}

// An estimate can be too low, and only the end may read 100%.
const ALMOST = 0.99;

export function toStatus(run: Run, now: number = Date.now()): BackfillStatus {
  const { id, name, params, state, processed, failed, sample, hold, settings, error } = run;
  const walked = run.planned && run.busyLanes === 0 && state !== 'running';
  const advanced = advanceOf(run);
  const estimate = run.total === undefined ? undefined : Math.max(run.total, advanced);
  const fraction =
    estimate === undefined ? undefined : Math.min(advanced / (estimate || 1), ALMOST);
  const total = run.measure === 'rows' ? estimate : undefined;
  const moving =
    state === 'running' && hold === undefined && sample !== undefined && isFresh(sample, now);
  const speed = moving ? sample.advancePerSecond : undefined;
  return {
    id,
    name,
    params,
    state,
    processed,
    failed,
    total: walked ? processed + failed : total,
    fraction: walked ? 1 : fraction,
    rowsPerSecond: moving ? (sample.rowsPerSecond ?? 0) : 0,
    etaMs:
      speed && estimate !== undefined
        ? Math.round(((estimate - advanced) * 1000) / speed)
        : undefined,
    hold:
      hold && state === 'running' ? { ...hold, ageMs: Math.max(0, now - hold.readAt) } : undefined,
    error,
    batchSize: run.batchSize && Math.floor(Math.min(run.batchSize, settings.batchSize)),
    settings,
    callbackDue: run.callbackDue,
    startedAt: run.startedAt,
    activeAt: sample?.at,
    endedAt: run.endedAt,
  };
}
