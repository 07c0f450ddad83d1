import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import { checkInteger, checkOptions, invalidSetting, withDeadline } from '@sluiceway/core/internal';
import {
  type Client,
  checkUserClient,
  clientFromUrl,
  duplicateClient,
  duplicateForLibrary,
  misroutesCalls,
  type UserClient,
} from './client.js';
import { Connection } from './connection.js';
import { redisEvents } from './events.js';
import { checkNamespace, createKeyspace, hashTagOf } from './keys.js';
import type { CallOptions, Redis, RedisArgument } from './redis.js';
import { ReplicatedWriter } from './replicated-writer.js';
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
    throw new SluicewayError('SETTING_INVALID', 'createRedis: give url or client, not both.');
  }
  if (client !== undefined) {
    const checked = checkUserClient(client);
    return misroutesCalls(checked) ? duplicateClient(checked) : checked;
  }
  if (url !== undefined) return clientFromUrl(url, 'createRedis: url');
  return clientFromUrl(process.env.REDIS_URL || 'redis://127.0.0.1:6379', 'REDIS_URL');
}

type Execute = (command: string, args: RedisArgument[]) => Promise<unknown>;
type Send = (execute: Execute) => Promise<unknown>;

async function evaluate(
  execute: Execute,
  script: Script<unknown>,
  keys: readonly string[],
  args: readonly RedisArgument[],
): Promise<unknown> {
  const list = ([script.sha, keys.length] as RedisArgument[]).concat(keys, args);
  try {
    return await execute('evalsha', list);
  } catch (error) {
    if (!String(error).includes('NOSCRIPT')) throw error;
    return execute('eval', list.with(0, script.source));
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
  const connection = new Connection(client, client !== options.client);
  const cleanUps = new Set<() => void | Promise<void>>();
  const sharedPrefix = namespace === false ? '' : `${namespace}:{${namespace}}:`;
  // Pub/sub ignores database numbers, so the channel's name carries it.
  const database = (client.options as { db?: number }).db ?? 0;
  const channelPrefix = `${namespace === false ? '' : `${namespace}:`}signal:${database}:`;
  let subscriber: Subscriber | undefined;
  let writer: ReplicatedWriter | undefined;
  let closing: Promise<void> | undefined;

  const groupOf = (key: string): string => (client.isCluster ? hashTagOf(key) : '');
  const execute: Execute = (command, args) => client.call(command, args);

  function checkOpen(): void {
    if (closing === undefined) return;
    throw new SluicewayError('REDIS_CLOSED', `The connection to ${redis.address} was closed.`);
  }

  function dispatch(name: string, key: unknown, send: Send, call: CallOptions): Promise<unknown> {
    const { timeout, replicas = 0 } = call;
    const ms = timeout === undefined ? timeoutMs : toTimeout(timeout, `Redis ${name}: timeout`);
    if (replicas === 0) return connection.call(() => send(execute), ms);
    checkInteger(replicas, `Redis ${name}: replicas`, 0);
    if (writer === undefined) checkOpen();
    writer ??= new ReplicatedWriter(client, namespace);
    const replicated = writer;
    const demand = {
      group: groupOf(String(key)),
      replicas,
      deadlineAt: performance.now() + ms,
      waitMs: Math.ceil(ms / 3),
    };
    return send((command, args) => replicated.write(command, args, demand));
  }

  async function call(
    name: string,
    key: unknown,
    send: Send,
    callOptions: CallOptions = {},
  ): Promise<unknown> {
    if (!redisEvents.called.hasSubscribers) return dispatch(name, key, send, callOptions);
    const startedAt = performance.now();
    return dispatch(name, key, send, callOptions).finally(() =>
      redisEvents.called.publish({ name, durationMs: performance.now() - startedAt }),
    );
  }

  async function close(): Promise<void> {
    const cleaning = Promise.allSettled([...cleanUps].map(async (cleanUp) => cleanUp()));
    await withDeadline(cleaning, CLOSE_GRACE_MS, () => {});
    await Promise.all([
      subscriber?.close(),
      writer?.close(CLOSE_GRACE_MS),
      connection.close(CLOSE_GRACE_MS),
    ]);
  }

  const redis: Redis = {
    namespace,
    isCluster: client.isCluster,
    address: connection.address,
    keyspace: (area, version) => createKeyspace(namespace, area, version),
    sharedKey: (name) => sharedPrefix + name,
    groupOf,
    run: (script, keys, args = [], callOptions) =>
      call(script.name, keys[0], (to) => evaluate(to, script, keys, args), callOptions).then(
        script.decode,
      ),
    command: <Reply>(
      name: string,
      args: readonly RedisArgument[] = [],
      callOptions?: CallOptions,
    ) =>
      call(
        name,
        args[0],
        (to) => to(name.toLowerCase(), [...args]).then(flatten),
        callOptions,
      ) as Promise<Reply>,
    channel: (signal) => channelPrefix + signal,
    async publish(signal, message = ''): Promise<void> {
      await redis.command('publish', [redis.channel(signal), message]).catch((error: Error) => {
        // An ACL may forbid the channel. A signal is only a hint, and listeners also poll.
        if (!error.message.includes('NOPERM')) throw error;
      });
    },
    async subscribe(signal, listener): Promise<() => void> {
      checkOpen();
      subscriber ??= new Subscriber(connection, timeoutMs);
      return subscriber.subscribe(redis.channel(signal), listener);
    },
    createClient: () => duplicateForLibrary(client),
    onClose(cleanUp): () => void {
      // A lease that was granted while we closed must not go on renewing.
      if (closing !== undefined)
        Promise.resolve()
          .then(cleanUp)
          .catch(() => {});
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
