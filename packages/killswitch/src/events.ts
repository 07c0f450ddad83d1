import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { KillswitchMode } from './switch.js';

export interface KillswitchStoppedEvent {
  /** The job's name. */
  name: string;
  id: string;
  queue: string;
  mode: KillswitchMode;
  /** The switch's name or pattern. */
  switch: string;
  /** Where the job was: being enqueued, about to run, or running. */
  stage: 'enqueue' | 'perform' | 'running';
}

export const killswitchEvents: {
  stopped: EventChannel<KillswitchStoppedEvent>;
  /** This process's copy was first read, or has changed. */
  changed: EventChannel<{ switches: { name: string; mode: KillswitchMode }[] }>;
} = {
  stopped: createChannel('killswitch:stopped'),
  changed: createChannel('killswitch:changed'),
};
