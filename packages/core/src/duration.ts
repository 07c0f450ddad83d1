import { invalidSetting } from './errors.js';

/** Milliseconds, or text such as `'250ms'`, `'30s'`, `'5m'`, `'1h'`, `'7d'` and `'1h30m'`. */
export type Duration = number | string;

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5, w: 6048e5 };
const PART = /(\d+(?:\.\d+)?) ?(ms|s|m|h|d|w) ?/gy;
// A century. Added to today's time it stays within the 14 digits that Lua keeps.
const MAX_MS = 36_525 * 864e5;

function parse(text: string): number {
  let total = 0;
  let length = 0;
  for (const [part, amount, unit] of text.matchAll(PART)) {
    total += Number(amount) * (UNIT_MS[unit as string] as number);
    length += part.length;
  }
  return length > 0 && length === text.length ? Math.round(total * 1e3) / 1e3 : Number.NaN;
}

/** Whole milliseconds, rounded up. Throws `SETTING_INVALID`, naming `setting`, below `min`. */
export function toMs(value: Duration, setting: string, min = 0): number {
  const ms = typeof value === 'string' ? parse(value.trim()) : value;
  if (typeof ms !== 'number' || Number.isNaN(ms)) {
    throw invalidSetting(setting, value, "use a number of milliseconds or text such as '30s'");
  }
  if (ms < min) throw invalidSetting(setting, value, `use ${min} ms or more`);
  if (ms > MAX_MS) throw invalidSetting(setting, value, 'use 100 years or less');
  return Math.ceil(ms);
}
