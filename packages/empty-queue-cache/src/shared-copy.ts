import { createHash, randomUUID } from 'node:crypto';
import { defineScript, type Redis } from '@sluiceway/redis';
import { emptyQueueCacheEvents } from './events.js';
import findFilledSource from './scripts/find-filled.lua';
import readCopySource from './scripts/read-copy.lua';
import storeCopySource from './scripts/store-copy.lua';

type ReadReply = ['fresh', string, number] | ['rebuild'] | ['wait'];

const readCopy = defineScript<ReadReply>('read-copy', readCopySource);
const storeCopy = defineScript<0>('store-copy', storeCopySource);
const findFilled = defineScript<number[]>('find-filled', findFilledSource);

const KEYS_PER_CALL = 1000;
// A copy is replaced well inside the interval, which leaves time to rebuild it and to fetch.
const SHORTEST_LIFE = 0.55;
const LONGEST_LIFE = 0.75;

/** One reading of every queue. Times are on the clock of `performance.now()`. */
export interface Reading {
  filled: Set<string>;
  /** No queue was checked before this. */
  takenAt: number;
  expiresAt: number;
}

export interface SharedCopyOptions {
  name: string;
  queues: readonly string[];
  keysOf(queue: string): readonly string[];
  intervalMs: number;
}

/** The copy in Redis that is shared by every process with the same name, queues and interval. */
export class SharedCopy {
  readonly #keys: string[];
  readonly #checks: { keys: string[]; queues: string[] }[] = [];

  constructor(
    private readonly redis: Redis,
    private readonly options: SharedCopyOptions,
  ) {
    const hash = createHash('sha1').update(String(options.intervalMs));
    const open = new Map<string, { keys: string[]; queues: string[] }>();
    for (const queue of options.queues.toSorted()) {
      const keys = options.keysOf(queue);
      hash.update(JSON.stringify([queue, keys]));
      for (const key of keys) {
        let check = open.get(redis.groupOf(key));
        if (check === undefined || check.keys.length === KEYS_PER_CALL) {
          check = { keys: [], queues: [] };
          open.set(redis.groupOf(key), check);
          this.#checks.push(check);
        }
        check.keys.push(key);
        check.queues.push(queue);
      }
    }
    const keyspace = redis.keyspace('empty-queue-cache', 1);
    const tag = [options.name, hash.digest('hex')];
    this.#keys = [keyspace.key(tag, 'copy'), keyspace.key(tag, 'lease')];
  }

  /** Reads the copy, or rebuilds it. Gives undefined while another process is rebuilding it. */
  async read(): Promise<Reading | undefined> {
    const token = randomUUID();
    const askedAt = performance.now();
    const reply = await this.redis.run(readCopy, this.#keys, [token, this.options.intervalMs]);
    if (reply[0] === 'wait') return undefined;
    if (reply[0] === 'rebuild') return this.#rebuild(token);
    const { filled, lifeMs } = JSON.parse(reply[1]) as { filled: string[]; lifeMs: number };
    const expiresAt = askedAt + reply[2];
    return { filled: new Set(filled), takenAt: expiresAt - lifeMs, expiresAt };
  }

  async #rebuild(token: string): Promise<Reading> {
    const { name, queues, intervalMs } = this.options;
    const takenAt = performance.now();
    const found = await Promise.all(
      this.#checks.map(async (check) => {
        const positions = await this.redis.run(findFilled, check.keys);
        return positions.map((position) => check.queues[position] as string);
      }),
    );
    const filled = new Set(found.flat());
    const lifeMs = intervalMs * (SHORTEST_LIFE + Math.random() * (LONGEST_LIFE - SHORTEST_LIFE));
    const durationMs = performance.now() - takenAt;
    const copy = JSON.stringify({ filled: [...filled], lifeMs: Math.ceil(lifeMs) });
    const leftMs = Math.max(1, Math.floor(lifeMs - durationMs));
    await this.redis.run(storeCopy, this.#keys, [token, copy, leftMs]);
    const empty = queues.length - filled.size;
    emptyQueueCacheEvents.rebuilt.publish({ name, queues: queues.length, empty, durationMs });
    return { filled, takenAt, expiresAt: takenAt + lifeMs };
  }
}
