import type { EventChannel } from '@sluiceway/core';
import { createChannel } from '@sluiceway/core/internal';

export interface RedisConnectionEvent {
  address: string;
  /** Why the connection ended, where that is known. */
  error?: Error;
}

export const redisEvents: {
  connected: EventChannel<RedisConnectionEvent>;
  disconnected: EventChannel<RedisConnectionEvent>;
  /** A call ended. Published in the caller's async context, with the command's or script's name. */
  called: EventChannel<{ name: string; durationMs: number }>;
} = {
  connected: createChannel('redis:connected'),
  disconnected: createChannel('redis:disconnected'),
  called: createChannel('redis:called'),
};
