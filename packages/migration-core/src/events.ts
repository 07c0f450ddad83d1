import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { MergeMessageType } from './definition/types.js';
import type { MergeStage } from './ledger/types.js';

export interface MergeRequestedEvent {
  merge: string;
  count: number;
}

export interface MergeCompletedEvent {
  merge: string;
  subject: string;
  /** From the request to now. */
  durationMs: number;
}

export interface MergeFailedEvent {
  merge: string;
  subject: string;
  stage: MergeStage;
  reason: string;
}

export interface MergeRecordsEvent {
  merge: string;
  model: string;
  outcome:
    | 'serialized'
    | 'created'
    | 'matched'
    | 'skipped'
    | 'linked'
    | 'waiting'
    | 'set-aside'
    | 'drift';
  count: number;
}

export interface MergeMessageEvent {
  merge: string;
  type: MergeMessageType;
  /** False if the hook threw. It is called again later. */
  sent: boolean;
}

/** Every worker of a stage reports the same figures, every few seconds. */
export interface MergeBacklogEvent {
  merge: string;
  stage: MergeStage;
  pending: number;
  inProgress: number;
  failed: number;
}

export const mergeEvents: {
  requested: EventChannel<MergeRequestedEvent>;
  completed: EventChannel<MergeCompletedEvent>;
  failed: EventChannel<MergeFailedEvent>;
  records: EventChannel<MergeRecordsEvent>;
  message: EventChannel<MergeMessageEvent>;
  backlog: EventChannel<MergeBacklogEvent>;
} = {
  requested: createChannel('migration-core:requested'),
  completed: createChannel('migration-core:completed'),
  failed: createChannel('migration-core:failed'),
  records: createChannel('migration-core:records'),
  message: createChannel('migration-core:message'),
  backlog: createChannel('migration-core:backlog'),
};

export function countRecords(
  merge: string,
  model: string,
  outcome: MergeRecordsEvent['outcome'],
  count: number,
): void {
  if (count > 0) mergeEvents.records.publish({ merge, model, outcome, count });
}
