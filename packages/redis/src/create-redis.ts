import {
  checkOptions,
  type Duration,
  invalidSetting,
  SluicewayError,
  toMs,
  withDeadline,
} from '@sluiceway/core';
import { type Client, checkUserClient, clientFromUrl, type UserClient } from './client.js';
import { Connection } from './connection.js';
import { redisEvents } from './events.js';
import { checkNamespace, createKeyspace, hashTagOf } from './keys.js';
import type { CallOptions, Redis, RedisArgument } from './redis.js';
import type { Script } from './script.js';
import { Subscriber } from './subscriber.js';

export interface RedisOptions {
  /** Default: `REDIS_URL`, else a Redis on this machine's port 6379. */
  url?: string;
  /** Your ioredis client, in place of `url`. It stays yours to close. */
  client?: UserClient;
  /** The prefix of every key. Default `'sluiceway'`; `false` gives Sidekiq's bare keys. */
  namespace?: string | false;
  /** The deadline of each call, reconnecting included. Default 5 s. */
  timeout?: Duration;
}

const CLOSE_GRACE_MS = 500;
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

function chooseClient({ url, client }: RedisOptions): Client {
  if (client !== undefined && url !== undefined) {
    throw new SluicewayError('INVALID_SETTING', 'createRedis: give url or client, not both.');
  }
  if (client !== undefined) return checkUserClient(client);
  if (url !== undefined) return clientFromUrl(url, 'createRedis: url');
  return clientFromUrl(process.env.REDIS_URL || 'redis://127.0.0.1:6379', 'REDIS_URL');
}

async function evaluate(
  client: Client,
  script: Script<unknown>,
  keys: readonly string[],
  args: readonly RedisArgument[],
): Promise<unknown> {
  const rest = ([keys.length] as RedisArgument[]).concat(keys, args);
  try {
    return await client.call('evalsha', [script.sha as RedisArgument].concat(rest));
  } catch (error) {
    if (!String(error).includes('NOSCRIPT')) throw error;
    return client.call('eval', [script.source as RedisArgument].concat(rest));
  }
}

const toTimeout = (value: Duration, setting: string): number =>
  Math.min(toMs(value, setting, 1), LONGEST_TIMEOUT_MS);

/** Makes a connection, which connects at its first call. */
export function createRedis(options: RedisOptions = {}): Redis {
  checkOptions(options, 'createRedis', ['url', 'client', 'namespace', 'timeout']);
  const namespace = checkNamespace(options.namespace ?? 'sluiceway');
  const timeoutMs = toTimeout(options.timeout ?? '5s', 'createRedis: timeout');
  const client = chooseClient(options);
  if (client.isCluster && namespace === false) {
    throw invalidSetting(
      'createRedis: namespace',
      namespace,
      "set a namespace, since Redis Cluster needs hash tags that Sidekiq's bare keys lack",
    );
  }
  const connection = new Connection(client, options.client === undefined);
  const cleanUps = new Set<() => void | Promise<void>>();
  const sharedPrefix = namespace === false ? '' : `${namespace}:{${namespace}}:`;
  // Pub/sub ignores database numbers, so the channel's name carries it.
  const database = (client.options as { db?: number }).db ?? 0;
  const channelPrefix = `${namespace === false ? '' : `${namespace}:`}signal:${database}:`;
  let subscriber: Subscriber | undefined;
  let closing: Promise<void> | undefined;

  async function call(
    name: string,
    send: (client: Client) => Promise<unknown>,
    { timeout }: CallOptions = {},
  ): Promise<unknown> {
    const ms = timeout === undefined ? timeoutMs : toTimeout(timeout, `Redis ${name}: timeout`);
    if (!redisEvents.called.hasSubscribers) return connection.call(send, ms);
    const startedAt = performance.now();
    return connection
      .call(send, ms)
      .finally(() =>
        redisEvents.called.publish({ name, durationMs: performance.now() - startedAt }),
      );
  }

  async function close(): Promise<void> {
    const cleaning = Promise.allSettled([...cleanUps].map(async (cleanUp) => cleanUp()));
    await withDeadline(cleaning, CLOSE_GRACE_MS, () => {});
    await Promise.all([subscriber?.close(), connection.close(CLOSE_GRACE_MS)]);
  }

  const redis: Redis = {
    namespace,
    isCluster: client.isCluster,
    address: connection.address,
    keyspace: (area, version) => createKeyspace(namespace, area, version),
    sharedKey: (name) => sharedPrefix + name,
    groupOf: (key) => (client.isCluster ? hashTagOf(key) : ''),
    run: (script, keys, args = [], callOptions) =>
      call(script.name, (to) => evaluate(to, script, keys, args), callOptions).then(script.decode),
    command: <Reply>(
      name: string,
      args: readonly RedisArgument[] = [],
      callOptions?: CallOptions,
    ) =>
      call(
        name,
        (to) => to.call(name.toLowerCase(), [...args]).then(flatten),
        callOptions,
      ) as Promise<Reply>,
    channel: (signal) => channelPrefix + signal,
    async publish(signal, message = ''): Promise<void> {
      await redis.command('publish', [redis.channel(signal), message]);
    },
    async subscribe(signal, listener): Promise<() => void> {
      if (closing !== undefined) {
        throw new SluicewayError('REDIS_CLOSED', `The connection to ${redis.address} was closed.`);
      }
      subscriber ??= new Subscriber(client, timeoutMs);
      return subscriber.subscribe(redis.channel(signal), listener);
    },
    onClose(cleanUp): () => void {
      cleanUps.add(cleanUp);
      return () => void cleanUps.delete(cleanUp);
    },
    close(): Promise<void> {
      closing ??= close();
      return closing;
    },
  };
  return redis;
}

/** ioredis turns HGETALL's list into an object; this gives every reply the shape a script sees. */
function flatten(reply: unknown): unknown {
  const isObject = typeof reply === 'object' && reply !== null && !Array.isArray(reply);
  return isObject ? Object.entries(reply).flat() : reply;
}
