import { type Duration, toMs } from '@sluiceway/core';
import { checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';

/** What can be changed while a backfill runs. */
export interface BackfillSettings {
  /** The most batches at once, on all hosts together. Default 1; at most 100. */
  parallelism?: number;
  /** The most rows in a batch. Default 10,000. */
  batchSize?: number;
  /** The rest that each lane takes after a batch. Default 0. */
  pause?: Duration;
  /** For all lanes together. Default false: no limit. */
  rowsPerSecond?: number | false;
  /** How long a batch should take, or false to keep to `batchSize`. Default `'250ms'`. */
  targetDuration?: Duration | false;
  /** How many rows may be set aside before the run stops. Default 100. */
  errorBudget?: number;
}

export interface BackfillSettingValues {
  parallelism: number;
  batchSize: number;
  pauseMs: number;
  rowsPerSecond: number | false;
  targetDurationMs: number | false;
  errorBudget: number;
}

export const MAX_PARALLELISM = 100;
export const MAX_BATCH_SIZE = 1_000_000;

export const SETTING_NAMES: (keyof BackfillSettings)[] = [
  'parallelism',
  'batchSize',
  'pause',
  'rowsPerSecond',
  'targetDuration',
  'errorBudget',
];

export const DEFAULT_SETTINGS: BackfillSettingValues = {
  parallelism: 1,
  batchSize: 10_000,
  pauseMs: 0,
  rowsPerSecond: false,
  targetDurationMs: 250,
  errorBudget: 100,
};

/** The checked values of those settings that are given. */
export function pickSettings(
  given: BackfillSettings,
  owner: string,
): Partial<BackfillSettingValues> {
  const { parallelism, batchSize, pause, rowsPerSecond, targetDuration, errorBudget } = given;
  const values: Partial<BackfillSettingValues> = {};
  if (parallelism !== undefined) {
    values.parallelism = checkInteger(parallelism, `${owner}: parallelism`, 1, MAX_PARALLELISM);
  }
  if (batchSize !== undefined) {
    values.batchSize = checkInteger(batchSize, `${owner}: batchSize`, 1, MAX_BATCH_SIZE);
  }
  if (pause !== undefined) values.pauseMs = toMs(pause, `${owner}: pause`);
  if (rowsPerSecond !== undefined) {
    if (rowsPerSecond !== false && !(Number.isFinite(rowsPerSecond) && rowsPerSecond > 0)) {
      throw invalidSetting(
        `${owner}: rowsPerSecond`,
        rowsPerSecond,
        'use a number above 0, or false',
      );
    }
    values.rowsPerSecond = rowsPerSecond;
  }
  if (targetDuration !== undefined) {
    values.targetDurationMs =
      targetDuration === false ? false : toMs(targetDuration, `${owner}: targetDuration`, 1);
  }
  if (errorBudget !== undefined) {
    values.errorBudget = checkInteger(errorBudget, `${owner}: errorBudget`, 0);
  }
  return values;
}

export function checkSettings(
  given: BackfillSettings,
  owner: string,
): Partial<BackfillSettingValues> {
  checkOptions(given, owner, SETTING_NAMES);
  return pickSettings(given, owner);
}
