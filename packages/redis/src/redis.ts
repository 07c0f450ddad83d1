import { type Duration, hasCode, SluicewayError } from '@sluiceway/core';
import type { UserClient } from './client.js';
import type { Script } from './script.js';

export type RedisArgument = string | number;

export interface CallOptions {
  /** The deadline of this call, in place of the connection's. */
  timeout?: Duration;
  /**
   * Resolves only once this many replicas have the write. If too few confirm within a third of the
   * deadline, it rejects with `REDIS_NOT_REPLICATED`; the primary keeps the write. Such calls use a
   * connection of their own, so other calls neither wait for them nor stay behind them. Default 0.
   */
  replicas?: number;
}

/** The keys of one package and one version of its stored format. */
export interface Keyspace {
  /**
   * `<namespace>:<area>:v<version>:{<tag>}:<parts>`. Keys of one tag share a hash slot. The tag and
   * the parts may hold any text: they are escaped, so that different input gives different keys.
   */
  key(tag: string | readonly string[], ...parts: string[]): string;
}

/**
 * A connection. Every call has a deadline, and the calls of one event-loop turn are sent together.
 * A call whose reply was lost is sent again, so commands and scripts must be safe to run twice.
 */
export interface Redis {
  readonly namespace: string | false;
  readonly isCluster: boolean;
  /** Host and port for messages. It never holds a password. */
  readonly address: string;
  keyspace(area: string, version: number): Keyspace;
  /** `<namespace>:{<namespace>}:<name>`, all on one shard; or `name` alone with no namespace. */
  sharedKey(name: string): string;
  /** One script may take keys of one group. A single server has one group; Cluster, one a tag. */
  groupOf(key: string): string;
  /** Runs a script, loading it if the server does not know it. */
  run<Reply>(
    script: Script<Reply>,
    keys: readonly string[],
    args?: readonly RedisArgument[],
    options?: CallOptions,
  ): Promise<Reply>;
  /** Runs one command that does not block. The reply has its RESP2 shape: HGETALL gives a list. */
  command<Reply = unknown>(
    name: string,
    args?: readonly RedisArgument[],
    options?: CallOptions,
  ): Promise<Reply>;
  /** The pub/sub channel of a signal, for a script to PUBLISH on with `pcall`: an ACL may forbid it. */
  channel(signal: string): string;
  publish(signal: string, message?: string): Promise<void>;
  /**
   * Resolves, once listening, with the function that stops. Signals are hints and can be lost:
   * after a reconnect the listener is called with undefined, and should read the state again.
   */
  subscribe(signal: string, listener: (message: string | undefined) => void): Promise<() => void>;
  /** A new ioredis client of the same servers, for a library such as BullMQ. It is yours to close. */
  createClient(): UserClient;
  /** Registers work that `close` does first, or at once if it has begun. Returns the function that withdraws it. */
  onClose(cleanUp: () => void | Promise<void>): () => void;
  /** Waits briefly for calls in flight, then ends our connections. Your own client stays open. */
  close(): Promise<void>;
}

/** Whether a call failed because Redis gave no answer. Such a call may or may not have run. */
export function isRedisOutage(error: unknown): boolean {
  return hasCode(error, 'REDIS_UNREACHABLE', 'REDIS_TIMEOUT');
}

/** Refuses a first argument that `createRedis` did not make, such as a bare ioredis client. */
export function checkRedis(redis: Redis, owner: string): void {
  if (typeof redis?.keyspace === 'function') return;
  throw new SluicewayError(
    'SETTING_INVALID',
    `${owner}: the first argument is not a Sluiceway connection; pass createRedis({ url }) or createRedis({ client }).`,
  );
}
