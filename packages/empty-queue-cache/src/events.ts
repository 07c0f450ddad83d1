import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';

export interface EmptyQueueCacheRebuiltEvent {
  name: string;
  queues: number;
  empty: number;
  durationMs: number;
}

export const emptyQueueCacheEvents: {
  /** This process checked the queues and stored the result for the others. */
  rebuilt: EventChannel<EmptyQueueCacheRebuiltEvent>;
} = {
  rebuilt: createChannel('empty-queue-cache:rebuilt'),
};
