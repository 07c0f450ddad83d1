import { createRedis, type Redis, type RedisOptions } from '@sluiceway/redis';
import { Redis as IoRedis5 } from 'ioredis';
import { Redis as IoRedis6 } from 'ioredis6';
import { onTestFinished } from 'vitest';

/** A connection that closes with the test. */
export function open(options: RedisOptions): Redis {
  const redis = createRedis(options);
  onTestFinished(() => redis.close());
  return redis;
}

function withClient(Client: typeof IoRedis5) {
  return (port: number, options: RedisOptions = {}, clientOptions = {}) => {
    const client = new Client(port, '127.0.0.1', { lazyConnect: true, ...clientOptions });
    onTestFinished(() => client.disconnect());
    return open({ client, ...options });
  };
}

export const userClients = [
  { name: 'an ioredis 5 client', connect: withClient(IoRedis5) },
  { name: 'an ioredis 6 client', connect: withClient(IoRedis6 as never) },
];

export const connectByUrl = (port: number, options: RedisOptions = {}) =>
  open({ url: `redis://127.0.0.1:${port}`, ...options });

export const everyClient = [{ name: 'a URL', connect: connectByUrl }, ...userClients];
