import { checkInteger } from '@sluiceway/core/internal';
import type { SeriesBudget } from './metric.js';

export const UNLIMITED: SeriesBudget = { take: () => true, give: () => {} };

const SWEEP_EVERY_MS = 5000;

/** Room for `max` series. When full, it has `sweep` look for expired ones, now and then. */
export function createBudget(
  max: number,
  setting: string,
  sweep: () => void,
  onRefused: () => void,
): SeriesBudget {
  let room = checkInteger(max, setting, 1);
  let sweepAt = 0;
  return {
    take(): boolean {
      if (room === 0 && performance.now() >= sweepAt) {
        sweepAt = performance.now() + SWEEP_EVERY_MS;
        sweep();
      }
      if (room === 0) {
        onRefused();
        return false;
      }
      room--;
      return true;
    },
    give(): void {
      room++;
    },
  };
}
