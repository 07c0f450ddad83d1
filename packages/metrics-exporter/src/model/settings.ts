import { type Duration, toMs } from '@sluiceway/core';
import { invalidSetting } from '@sluiceway/core/internal';
import { isLabelName, isMetricName, isRecord, type TextLabels, toTextLabels } from './labels.js';

// Node fires a longer timer at once.
const MAX_TIMER_MS = 24 * 864e5;

/** Labels that go on every series, so they may not be the two that distributions add. */
export function checkPresetLabels(labels: unknown, setting: string): TextLabels {
  if (labels === undefined) return {};
  if (!isRecord(labels)) throw invalidSetting(setting, labels, 'use an object of names and values');
  for (const name of Object.keys(labels)) {
    if (isLabelName(name) && name !== 'le' && name !== 'quantile') continue;
    const fix = 'use letters, digits and "_", and neither "le" nor "quantile"';
    throw invalidSetting(`${setting}: a name`, name, fix);
  }
  return toTextLabels(labels);
}

export function checkPrefix(prefix: unknown, setting: string): string {
  if (prefix === '' || isMetricName(prefix)) return prefix;
  throw invalidSetting(setting, prefix, 'use letters, digits and "_", with no digit first');
}

/** Milliseconds that a plain timer can wait. */
export function toTimerMs(value: Duration, setting: string): number {
  const ms = toMs(value, setting, 1);
  if (ms > MAX_TIMER_MS) throw invalidSetting(setting, value, 'use 24 days or less');
  return ms;
}
