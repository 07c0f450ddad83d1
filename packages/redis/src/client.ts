import { invalidSetting, SluicewayError } from '@sluiceway/core';
import { type Cluster, Redis as IoRedis, type RedisOptions } from 'ioredis';

export type Client = IoRedis | Cluster;

/** An ioredis 5 or 6 client: plain, Sentinel or Cluster. Only its shape is asked for. */
export interface UserClient {
  status: string;
  options: object;
  duplicate(): unknown;
}

const LONGEST_RECONNECT_WAIT_MS = 500;

/** What our own connections need, whatever the client that they were copied from had set. */
export const OWN_OPTIONS = {
  lazyConnect: true,
  // Our deadlines decide when a call fails.
  maxRetriesPerRequest: null,
  retryStrategy: (attempt: number): number => Math.min(attempt * 50, LONGEST_RECONNECT_WAIT_MS),
  // ioredis would otherwise hold the process for two seconds after closing a dead socket.
  disconnectTimeout: 100,
  keepAlive: 10_000,
} satisfies RedisOptions;

export function isCluster(client: Client): client is Cluster {
  return client.isCluster;
}

export function clientFromUrl(url: string, setting: string): Client {
  const parsed = typeof url === 'string' && URL.canParse(url) ? new URL(url) : undefined;
  if (!parsed || !/^rediss?:$/.test(parsed.protocol) || !/^\/?\d*$/.test(parsed.pathname)) {
    // Whatever stands before an @ or after a ? may be a password.
    const shown = typeof url === 'string' ? url.replace(/^(\w+:\/\/)?.*@/s, '$1…@') : url;
    throw invalidSetting(
      setting,
      typeof shown === 'string' ? shown.replace(/\?.*/s, '?…') : typeof shown,
      'use redis://[user:password@]host[:port][/database], with special characters percent-encoded',
    );
  }
  return new IoRedis(url, OWN_OPTIONS);
}

export function checkUserClient(candidate: UserClient): Client {
  const client = candidate as Client;
  if (typeof client?.duplicate !== 'function' || typeof client.call !== 'function') {
    throw new SluicewayError(
      'INVALID_SETTING',
      'createRedis: client is not an ioredis client; pass an ioredis Redis or Cluster, or use url.',
    );
  }
  const nested = isCluster(client) ? client.options.redisOptions : undefined;
  const options = { ...nested, ...client.options } as Record<string, unknown>;
  const keyPrefix = options.keyPrefix || nested?.keyPrefix;
  if (keyPrefix) {
    throw invalidSetting(
      "createRedis: the client's keyPrefix",
      keyPrefix,
      'pass a client without one and set namespace, since scripts would not apply the prefix',
    );
  }
  if (options.stringNumbers || options.replyMapping === 'resp3') {
    const name = options.stringNumbers ? 'stringNumbers' : 'replyMapping';
    throw invalidSetting(
      `createRedis: the client's ${name}`,
      options[name],
      'pass a client without it, since it changes the shape of replies',
    );
  }
  return client;
}

/** A second connection to the same servers, which is ours to close. */
export function duplicateClient(client: Client): Client {
  return isCluster(client)
    ? client.duplicate(undefined, { lazyConnect: true })
    : client.duplicate({ ...OWN_OPTIONS, autoResubscribe: false });
}

export function addressOf(client: Client): string {
  const describe = (node: unknown): string => {
    if (typeof node !== 'object') return String(node).replace(/^.*@/s, '');
    const { host, port, path } = node as RedisOptions;
    return path ?? `${host ?? 'localhost'}:${port ?? 6379}`;
  };
  if (isCluster(client)) {
    return (client as unknown as { startupNodes: unknown[] }).startupNodes.map(describe).join(',');
  }
  return client.options.sentinels?.map(describe).join(',') ?? describe(client.options);
}
