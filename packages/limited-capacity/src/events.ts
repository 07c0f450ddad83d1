import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';

export interface LimitedCapacityReport {
  /** The job's name. */
  name: string;
  runningJobs: number;
  maxRunningJobs: number;
  remainingWorkCount: number;
}

export const limitedCapacityEvents: {
  /**
   * At each fill and report, and as each job starts and ends. A figure that was not measured at
   * that moment is left out: the last one stands.
   */
  reported: EventChannel<
    Partial<LimitedCapacityReport> & Pick<LimitedCapacityReport, 'name' | 'runningJobs'>
  >;
} = { reported: createChannel('limited-capacity:reported') };
