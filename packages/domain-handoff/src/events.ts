import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';

/** Why a handoff failed. docs/domain-handoff.md explains each. */
export type HandoffFailureReason =
  | 'expired'
  | 'replayed'
  | 'invalid-token'
  | 'wrong-browser'
  | 'wrong-site'
  | 'wrong-origin'
  | 'retired-key'
  | 'clock-skew'
  | 'other-user'
  | 'unknown-user'
  | 'no-cookies'
  | 'no-script'
  | 'interrupted'
  | 'bad-request'
  | 'keys-unavailable'
  | 'redis-unavailable'
  | 'application-error';

export interface HandoffCompletedEvent {
  /** `kept`: the new site already had a session. `anonymous`: the old site had none. */
  outcome: 'moved' | 'kept' | 'anonymous';
  /** The user on the new site, where known. */
  userId?: string;
}

export interface HandoffFailedEvent {
  site: 'old' | 'new';
  reason: HandoffFailureReason;
  /** What your function, the key provider or Redis threw. */
  error?: Error;
}

/** Counts of localStorage keys, as the browser reports them. */
export interface HandoffStorageEvent {
  /** `partial`: some keys were dropped. `unavailable`: storage was blocked on either site. */
  outcome: 'moved' | 'partial' | 'unavailable';
  written: number;
  /** Keys that already had a value on the new site. */
  kept: number;
  /** Keys past the size cap or the quota. */
  dropped: number;
}

export const handoffEvents: {
  /** A browser that keeps cookies was sent to the old site. `entry` is where its visit began. */
  started: EventChannel<{ entry: 'old' | 'new' }>;
  completed: EventChannel<HandoffCompletedEvent>;
  failed: EventChannel<HandoffFailedEvent>;
  storageCopied: EventChannel<HandoffStorageEvent>;
} = {
  started: createChannel('domain-handoff:started'),
  completed: createChannel('domain-handoff:completed'),
  failed: createChannel('domain-handoff:failed'),
  storageCopied: createChannel('domain-handoff:storage-copied'),
};
