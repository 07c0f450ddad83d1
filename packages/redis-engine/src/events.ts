import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { JobEvent } from '@sluiceway/jobs';

export interface JobRecoveredEvent extends JobEvent {
  /** How often a process has died while holding the job, this time included. */
  recoveries: number;
}

export const redisEngineEvents: {
  /** This process put a dead worker's job back in its queue. */
  recovered: EventChannel<JobRecoveredEvent>;
  /** Text that is not a job went from a queue to the dead set. */
  unparsable: EventChannel<{ queue: string }>;
  /** This worker was taken for dead, or Redis lost its data. Its running jobs are aborted. */
  sessionLost: EventChannel<{ workerId: string; jobs: number }>;
} = {
  recovered: createChannel('redis-engine:recovered'),
  unparsable: createChannel('redis-engine:unparsable'),
  sessionLost: createChannel('redis-engine:session-lost'),
};
