import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { BackfillState } from './status.js';

export interface BackfillBatchEvent {
  name: string;
  rows: number;
  durationMs: number;
}

export interface BackfillHeldEvent {
  name: string;
  reason: 'health' | 'rate' | 'pause';
  /** The health signal's name. */
  signal?: string;
  waitMs: number;
}

export interface BackfillFailedEvent {
  name: string;
  error: Error;
  /** `'batch'`: an attempt was rolled back. `'row'`: a row was set aside. */
  scope: 'batch' | 'row';
}

export interface BackfillStateEvent {
  name: string;
  id: string;
  state: BackfillState;
}

export const backfillEvents: {
  /** A batch has committed. */
  batch: EventChannel<BackfillBatchEvent>;
  held: EventChannel<BackfillHeldEvent>;
  failed: EventChannel<BackfillFailedEvent>;
  /** Published by the process that changed the state. */
  state: EventChannel<BackfillStateEvent>;
} = {
  batch: createChannel('backfill:batch'),
  held: createChannel('backfill:held'),
  failed: createChannel('backfill:failed'),
  state: createChannel('backfill:state'),
};
