import { hasCode, SluicewayError } from '@sluiceway/core';
import { pause, toError, withDeadline } from '@sluiceway/core/internal';
import { createRedis, type Keyspace, type Redis } from '@sluiceway/redis';
import type { Queue, QueueOptions } from 'bullmq';
import { type Bullmq, loadBullmq } from './load-bullmq.js';
import type { Recalled } from './marks.js';
import { prefixOnCluster, toBullmqQueue } from './names.js';
import { type BullmqConnection, type Client, openClient } from './open-client.js';

/** How long our own keys outlive their last use, and dead jobs their death. */
export const RETENTION_MS = 180 * 86_400_000;

// What a failover, a slot migration or a restart looks like from inside BullMQ.
const PASSING =
  /\b(READONLY|LOADING|TRYAGAIN|CLUSTERDOWN|MASTERDOWN|BUSY|MOVED|ASK|NOSCRIPT)\b|Connection is closed|aborted|redirections/;
const RETRY_WAIT_MS = 50;

export interface LinkSettings {
  connection: BullmqConnection;
  prefix: string;
  timeoutMs: number;
}

/** One socket that BullMQ's queues and our own keys share. */
export class Link {
  readonly redis: Redis;
  readonly keys: Keyspace;
  readonly prefix: string;
  /** Changes whenever a socket drops, after which another server may be answering. */
  epoch = 0;
  /** See `Marks.handOver`. */
  readonly handedOver = new Map<string, Recalled>();
  readonly #queues = new Map<string, Queue>();
  readonly #timeoutMs: number;
  #closed = false;

  private constructor(
    readonly bullmq: Bullmq,
    private readonly client: Client,
    settings: LinkSettings,
  ) {
    this.prefix = settings.prefix;
    this.#timeoutMs = settings.timeoutMs;
    // Not the application's namespace: whoever knows BullMQ's prefix must find the same keys.
    this.redis = createRedis({ client, timeout: settings.timeoutMs });
    this.keys = this.redis.keyspace('bullmq', 1);
    const advance = (): void => void this.epoch++;
    // Calls report their own failures, also once `redis` has stopped listening.
    client
      .on('error', () => {})
      .on('close', advance)
      .on('-node', advance);
  }

  static async open(settings: LinkSettings): Promise<Link> {
    const link = new Link(await loadBullmq(), openClient(settings.connection), settings);
    try {
      await link.redis.command('ping');
      return link;
    } catch (error) {
      await link.close();
      throw error;
    }
  }

  get isConnected(): boolean {
    return this.client.status === 'ready';
  }

  /** BullMQ's name for one of our queues, and the options that its Queue and Worker need. */
  locate(queue: string): [name: string, options: QueueOptions] {
    const name = toBullmqQueue(queue);
    const prefix = this.redis.isCluster ? prefixOnCluster(this.prefix, name) : this.prefix;
    return [name, { connection: this.client as QueueOptions['connection'], prefix }];
  }

  queue(queue: string): Queue {
    const known = this.#queues.get(queue);
    if (known !== undefined) return known;
    const [name, options] = this.locate(queue);
    // A Queue whose start-up checks meet an outage fails for good, and another producer's settings stay.
    const skips = { skipVersionCheck: true, skipWaitingForReady: true, skipMetasUpdate: true };
    const made = new this.bullmq.Queue(name, { ...options, ...skips }).on('error', () => {});
    this.#queues.set(queue, made);
    return made;
  }

  /**
   * Gives a call to BullMQ, which would wait for ever, a deadline and our errors. It is repeated
   * through a failover, so it must be safe to run twice.
   */
  call<Result>(work: () => Promise<Result>, timeoutMs: number = this.#timeoutMs): Promise<Result> {
    let isLate = false;
    const attempt = async (): Promise<Result> => {
      // Keeps the call out of ioredis's offline queue, from where it would go after its deadline.
      if (!this.isConnected) await this.redis.command('ping', [], { timeout: timeoutMs });
      try {
        return await work();
      } catch (thrown) {
        const error = toError(thrown);
        if (isMisplaced(error)) throw error;
        if (!PASSING.test(error.message) || this.#closed) throw this.#refusal(error);
        await pause(RETRY_WAIT_MS);
        if (isLate) throw error;
        return attempt();
      }
    };
    return withDeadline(attempt(), timeoutMs, () => {
      isLate = true;
      const code = this.isConnected ? 'REDIS_TIMEOUT' : 'REDIS_UNREACHABLE';
      throw new SluicewayError(
        code,
        `Redis at ${this.redis.address} did not answer within ${timeoutMs} ms.`,
      );
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.allSettled([...this.#queues.values()].map((queue) => queue.close()));
    await this.redis.close();
    this.client.on('connect', () => this.client.disconnect()).disconnect();
  }

  #refusal(error: Error): Error {
    if (hasCode(error, 'REDIS_UNREACHABLE', 'REDIS_TIMEOUT', 'REDIS_CLOSED')) return error;
    if (error.name !== 'ReplyError') return withoutCommand(error);
    return new SluicewayError(
      'REDIS_REFUSED',
      `Redis at ${this.redis.address} refused: ${error.message}`,
    );
  }
}

/** Whether BullMQ refused a move because the job is gone, elsewhere or no longer ours. */
export function isMisplaced(error: unknown): boolean {
  return Number((error as { code?: unknown } | undefined)?.code) < 0;
}

/** Whether the move was made. */
export function ifInPlace(move: Promise<unknown>): Promise<boolean> {
  return move.then(
    () => true,
    (error: unknown) => (isMisplaced(error) ? false : Promise.reject(error)),
  );
}

/** ioredis attaches the failed command to its errors, and with it a payload or a password. */
export function withoutCommand(error: unknown): Error {
  return new Error(toError(error).message);
}
