import type { BackfillSettings } from '@sluiceway/backfill';
import { type Command, InvalidArgumentError } from 'commander';
import { integerFlag } from '../../terminal/flags.js';

function rateFlag(text: string): number | 'off' {
  if (text === 'off') return text;
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Use a number above 0, or off.');
}

const durationFlag = (text: string): string | number => (/^\d+$/.test(text) ? Number(text) : text);

export function jsonFlag(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError(`Use JSON, such as '{"shop": 7}'.`);
  }
}

export interface SettingFlags extends Omit<BackfillSettings, 'rowsPerSecond'> {
  rowsPerSecond?: number | 'off';
}

export function withSettingFlags(command: Command): Command {
  return command
    .option('--parallelism <n>', 'the most batches at once', integerFlag(1))
    .option('--batch-size <n>', 'the most rows in a batch', integerFlag(1))
    .option('--pause <duration>', 'rest after each batch, such as 200ms', durationFlag)
    .option('--rows-per-second <n>', 'the most rows a second, or off', rateFlag)
    .option('--target-duration <duration>', 'how long a batch should take, or off', durationFlag)
    .option('--error-budget <n>', 'how many rows may be set aside', integerFlag(0));
}

export function settingsOf(flags: SettingFlags): BackfillSettings {
  const { parallelism, batchSize, pause, rowsPerSecond, targetDuration, errorBudget } = flags;
  return {
    parallelism,
    batchSize,
    pause,
    rowsPerSecond: rowsPerSecond === 'off' ? false : rowsPerSecond,
    targetDuration: targetDuration === 'off' ? false : targetDuration,
    errorBudget,
  };
}
