import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';

export type BatchCallbackKind = 'complete' | 'success' | 'death';

export const batchEvents: {
  created: EventChannel<{ id: string }>;
  /** Every member has ended, for the first time. */
  completed: EventChannel<{ id: string; succeeded: boolean }>;
  callbackEnqueued: EventChannel<{ id: string; kind: BatchCallbackKind; name: string }>;
} = {
  created: createChannel('batch:created'),
  completed: createChannel('batch:completed'),
  callbackEnqueued: createChannel('batch:callback-enqueued'),
};
