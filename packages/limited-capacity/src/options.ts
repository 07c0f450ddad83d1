import type { Duration } from '@sluiceway/core';
import type { JobContext, JobSettings, Schedule } from '@sluiceway/jobs';
import type { LiveCount } from '@sluiceway/redis/internal';

export const JOB_SETTINGS = [
  'queue',
  'queuePrefix',
  'queueDelimiter',
  'priority',
  'timeout',
  'positional',
  'use',
  'hooks',
  'onDeath',
  'engineOptions',
] as const;

export interface LimitedCapacityOptions<Payload>
  extends Pick<JobSettings<NoInfer<Payload>>, (typeof JOB_SETTINGS)[number]> {
  name: string;
  /** Takes one piece of work from your backlog and does it. It may find none. */
  performWork: (payload: Payload, context: JobContext<NoInfer<Payload>>) => unknown;
  /** How many pieces wait. A count above `maxRunningJobs` need not be exact. */
  remainingWorkCount: (payload: NoInfer<Payload>) => number | Promise<number>;
  /** From 0 to 10,000, for all payloads together. It is read at each fill, start and end. */
  maxRunningJobs: LiveCount<NoInfer<Payload>>;
  /** When workers enqueue a fill, and with what payload. Default: never. */
  schedule?: Schedule | Schedule[];
  /** How long a killed job keeps its slot. Default 30 s. */
  lease?: Duration;
}
