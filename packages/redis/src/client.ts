import { SluicewayError } from '@sluiceway/core';
import { invalidSetting } from '@sluiceway/core/internal';
import { Cluster, type ClusterOptions, Redis as IoRedis, type RedisOptions } from 'ioredis';
import { createCork } from './cork.js';
import { parseUrl } from './url.js';

export type Client = IoRedis | Cluster;

/** An ioredis 5 or 6 client: plain, Sentinel or Cluster. Only its shape is asked for. */
export interface UserClient {
  status: string;
  options: object;
  duplicate(): unknown;
}

// A script's error wraps the word, so it is sought anywhere in the text.
export const DEMOTED = /\bREADONLY\b/;
const INTERRUPTED = 'Connection is closed.';
const LONGEST_RECONNECT_WAIT_MS = 500;
// Enough to save most system calls, and few enough that Redis works while we prepare the next.
const LIBRARY_WRITE_SIZE = 8;

const retryStrategy = (attempt: number): number =>
  Math.min(attempt * 50, LONGEST_RECONNECT_WAIT_MS);

const SOCKET_OPTIONS = {
  // ioredis would otherwise hold the process for two seconds after closing a dead socket.
  disconnectTimeout: 100,
  keepAlive: 10_000,
} satisfies RedisOptions;

/** What our own connections need, whatever the client that they were copied from had set. */
export const OWN_OPTIONS = {
  ...SOCKET_OPTIONS,
  lazyConnect: true,
  // We resend a lost call ourselves: ioredis would do it even after the call's deadline.
  maxRetriesPerRequest: 0,
  retryStrategy,
  enableOfflineQueue: true,
  enableAutoPipelining: false,
  autoResubscribe: false,
  commandTimeout: undefined,
} satisfies RedisOptions;

const OWN_CLUSTER_OPTIONS = {
  lazyConnect: true,
  clusterRetryStrategy: retryStrategy,
  // Enough to follow a moving slot. Longer waits are ours, since they must end at the deadline.
  maxRedirections: 4,
  slotsRefreshTimeout: 3_000,
  enableOfflineQueue: true,
  enableAutoPipelining: false,
  scaleReads: 'master',
} satisfies ClusterOptions;

const SENTINEL_OPTIONS = {
  // A replaced primary can go on taking writes, all of them lost, unless we hear of the change.
  failoverDetector: true,
  sentinelCommandTimeout: 3_000,
  sentinelRetryStrategy: retryStrategy,
  sentinelReconnectStrategy: () => 1_000,
} satisfies RedisOptions;

export function isCluster(client: Client): client is Cluster {
  return client.isCluster;
}

/**
 * A Sentinel client that hears of a failover while it is asking for the primary drops that attempt,
 * and ioredis makes no other. Pass each of a client's errors here, and it does.
 */
export function resumeIfInterrupted(client: Client, error: Error): void {
  if (isCluster(client) || !client.options.sentinels || error.message !== INTERRUPTED) return;
  // The client ends just after the error, and says so only on the next tick.
  queueMicrotask(() => {
    const { manuallyClosing } = client as unknown as { manuallyClosing?: boolean };
    if (client.status === 'end' && !manuallyClosing) client.connect().catch(() => {});
  });
}

/** BullMQ copies a client for its blocking calls, so the copies resume too. */
function keepResuming(client: Client): void {
  if (isCluster(client) || !client.options.sentinels) return;
  const duplicate = client.duplicate.bind(client);
  client.on('error', (error: Error) => resumeIfInterrupted(client, error));
  client.duplicate = ((options?: RedisOptions): IoRedis => {
    const copy = duplicate(options);
    keepResuming(copy);
    return copy;
  }) as IoRedis['duplicate'];
}

export function clientFromUrl(url: string, setting: string): Client {
  const { options, clusterNodes } = parseUrl(url, setting);
  if (clusterNodes === undefined) {
    return new IoRedis({ ...options, ...OWN_OPTIONS, ...(options.sentinels && SENTINEL_OPTIONS) });
  }
  return new Cluster(clusterNodes, {
    ...OWN_CLUSTER_OPTIONS,
    redisOptions: { ...options, ...SOCKET_OPTIONS },
    // Certificates name hosts, not their addresses.
    dnsLookup: (host, found) => found(null, host),
  });
}

/** Auto-pipelining routes a script by its text rather than its keys, and replicas answer late. */
export function misroutesCalls(client: Client): boolean {
  if (!isCluster(client)) return false;
  return Boolean(client.options.enableAutoPipelining) || client.options.scaleReads !== 'master';
}

export function checkUserClient(candidate: UserClient): Client {
  const client = candidate as Client;
  if (typeof client?.duplicate !== 'function' || typeof client.call !== 'function') {
    throw new SluicewayError(
      'SETTING_INVALID',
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
    ? client.duplicate(undefined, OWN_CLUSTER_OPTIONS)
    : client.duplicate(OWN_OPTIONS);
}

function duplicatePatient(client: Client): Client {
  if (isCluster(client)) {
    return client.duplicate(undefined, {
      ...OWN_CLUSTER_OPTIONS,
      lazyConnect: false,
      maxRedirections: 16,
      redisOptions: {
        ...client.options.redisOptions,
        ...SOCKET_OPTIONS,
        maxRetriesPerRequest: null,
      },
    });
  }
  return client.duplicate({
    ...OWN_OPTIONS,
    lazyConnect: false,
    maxRetriesPerRequest: null,
    autoResubscribe: true,
    autoResendUnfulfilledCommands: true,
    // 2 asks ioredis to send the refused command again.
    reconnectOnError: (error) => (DEMOTED.test(error.message) ? 2 : false),
  });
}

/** A connection for a library that leaves all waiting, resending and batching to ioredis. */
export function duplicateForLibrary(client: Client): Client {
  const copy = duplicatePatient(client);
  keepResuming(copy);
  const cork = createCork(copy, LIBRARY_WRITE_SIZE);
  const send = copy.sendCommand.bind(copy) as (...args: unknown[]) => unknown;
  copy.sendCommand = (...args: unknown[]): unknown => {
    cork();
    return send(...args);
  };
  return copy;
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
