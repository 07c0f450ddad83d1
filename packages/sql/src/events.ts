import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';
import type { SqlDialect } from './dialect.js';

export interface SqlQueryEvent {
  dialect: SqlDialect;
  durationMs: number;
  failed: boolean;
}

export interface HealthReadingEvent {
  signal: string;
  healthy: boolean;
  /** The signal could not be read. */
  broken: boolean;
  value: number | undefined;
}

export const sqlEvents: {
  /** A statement ended. Published in the asynchronous context of whoever ran it. */
  query: EventChannel<SqlQueryEvent>;
  health: EventChannel<HealthReadingEvent>;
} = {
  query: createChannel('sql:query'),
  health: createChannel('sql:health'),
};
