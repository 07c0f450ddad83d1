import { checkInteger } from '@sluiceway/core/internal';
import { isLiveSetting, type LiveSetting } from './settings.js';

/** A whole number that may change at run time. */
export type LiveCount<Payload> =
  number | LiveSetting<number> | ((payload: Payload) => number | Promise<number>);

/** Checks what it can now, and gives the function that reads the count, from 0 to `max`. */
export function liveCountReader<Payload>(
  count: LiveCount<Payload>,
  setting: string,
  max: number,
): (payload: Payload) => Promise<number> {
  const check = (value: unknown): number => checkInteger(value, setting, 0, max);
  if (typeof count === 'function') return async (payload) => check(await count(payload));
  const fallback = check(isLiveSetting(count) ? count.fallback : count);
  if (typeof count === 'number') return async () => fallback;
  return async () => {
    await count.ready();
    const value = count.get();
    // An operator's typo must not fail any job.
    return Number.isInteger(value) && value >= 0 ? Math.min(value, max) : fallback;
  };
}
