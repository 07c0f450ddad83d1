import { SluicewayError } from '@sluiceway/core';
import { createRedis, type Redis } from '@sluiceway/redis';
import { type Cluster, Redis as IoRedis, type RedisOptions } from 'ioredis';

/** A `createRedis` connection, an address, or as for BullMQ an ioredis client or its options. */
export type BullmqConnection = Redis | string | object;

export type Client = IoRedis | Cluster;

function template(connection: BullmqConnection): Redis {
  if (typeof connection === 'string') return createRedis({ url: connection });
  if ('duplicate' in connection) return createRedis({ client: connection as Client });
  const { url, ...options } = connection as RedisOptions & { url?: string };
  if (url !== undefined && Object.keys(options).length === 0) return createRedis({ url });
  const lazy = { host: '127.0.0.1', ...options, lazyConnect: true };
  return createRedis({ client: url === undefined ? new IoRedis(lazy) : new IoRedis(url, lazy) });
}

const isOurs = (connection: BullmqConnection): connection is Redis =>
  typeof (connection as Redis).createClient === 'function';

/** Refuses a bad connection without connecting. */
export function checkConnection(connection: BullmqConnection, owner: string): void {
  if (typeof connection !== 'string' && (typeof connection !== 'object' || connection === null)) {
    throw new SluicewayError(
      'SETTING_INVALID',
      `${owner}: connection is missing; pass createRedis({ url }), an ioredis client or its options.`,
    );
  }
  if (!isOurs(connection)) void template(connection).close();
}

/** A client of our own, so that the user's needs no particular options and stays theirs to close. */
export function openClient(connection: BullmqConnection): Client {
  if (isOurs(connection)) return connection.createClient() as Client;
  const redis = template(connection);
  const client = redis.createClient() as Client;
  void redis.close();
  return client;
}
