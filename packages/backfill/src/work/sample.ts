import type { Run } from '../store/runs.js';

/** A run's progress at one moment, and its smoothed speed up to then. */
export interface Sample {
  at: number;
  /** The time since the sample before. */
  gapMs: number;
  processed: number;
  advanced: number;
  rowsPerSecond?: number;
  advancePerSecond?: number;
}

const INTERVAL_MS = 1000;
// Speed from longer ago than this counts for little.
const MEMORY_MS = 10_000;

/** How far the run is, in the unit of its `total`. */
export function advanceOf(run: Run): number {
  return run.measure === 'rows' ? run.processed + run.failed : run.covered;
}

/** A new sample, if one is due. */
export function nextSample(run: Run, now: number): Sample | undefined {
  const { sample: last, processed } = run;
  const current = { at: now, gapMs: 0, processed, advanced: advanceOf(run) };
  if (last === undefined || now < last.at - INTERVAL_MS) return current;
  const gapMs = now - last.at;
  if (gapMs < INTERVAL_MS) return undefined;
  const weight = 1 - Math.exp(-gapMs / MEMORY_MS);
  const smooth = (gain: number, before: number | undefined): number => {
    const speed = (Math.max(gain, 0) * 1000) / gapMs;
    return before === undefined ? speed : before + (speed - before) * weight;
  };
  return {
    ...current,
    gapMs,
    rowsPerSecond: smooth(processed - last.processed, last.rowsPerSecond),
    advancePerSecond: smooth(current.advanced - last.advanced, last.advancePerSecond),
  };
}

/** Whether workers still report. Slow batches report seldom. */
export function isFresh(sample: Sample, now: number): boolean {
  return now - sample.at < Math.max(MEMORY_MS, 3 * sample.gapMs);
}
