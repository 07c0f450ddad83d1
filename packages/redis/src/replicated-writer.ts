import { setImmediate as nextTurn } from 'node:timers/promises';
import { SluicewayError } from '@sluiceway/core';
import { type Client, duplicateClient } from './client.js';
import { Connection, isPassing } from './connection.js';
import type { RedisArgument } from './redis.js';

export interface Demand {
  /** The write's hash tag on Cluster, and empty otherwise. */
  group: string;
  replicas: number;
  /** How long the replicas get. */
  waitMs: number;
  /** On the clock of `performance.now`. */
  deadlineAt: number;
}

interface Write extends Demand {
  command: string;
  args: RedisArgument[];
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

type Result = [error: Error | null, reply: unknown];

/**
 * Sends writes with a WAIT behind them. WAIT vouches only for its own socket and blocks it, so these
 * have a connection to themselves, and all that gather during one WAIT share the next.
 */
export class ReplicatedWriter {
  readonly #gathering = new Map<string, Write[]>();
  readonly #connection: Connection;
  readonly #markerPrefix: string;

  constructor(client: Client, namespace: string | false) {
    this.#connection = new Connection(duplicateClient(client), true);
    this.#markerPrefix = `${namespace === false ? '' : `${namespace}:`}replicated:v1:`;
  }

  write(command: string, args: RedisArgument[], demand: Demand): Promise<unknown> {
    const lane = `${demand.replicas}:${demand.waitMs}:${demand.group}`;
    return new Promise((resolve, reject) => {
      const write = { ...demand, command, args, resolve, reject };
      if (this.#gathering.get(lane)?.push(write) !== undefined) return;
      const writes = [write];
      this.#gathering.set(lane, writes);
      void this.#drain(lane, writes);
    });
  }

  close(graceMs: number): Promise<void> {
    return this.#connection.close(graceMs);
  }

  async #drain(lane: string, writes: Write[]): Promise<void> {
    await nextTurn();
    while (writes.length > 0) {
      const batch = writes.splice(0);
      await this.#send(batch).catch((error: unknown) => {
        for (const write of batch) write.reject(error);
      });
    }
    this.#gathering.delete(lane);
  }

  async #send(batch: Write[]): Promise<void> {
    const { group, replicas, waitMs, deadlineAt } = batch[0] as Write;
    const timeoutMs = Math.max(Math.ceil(deadlineAt - performance.now()), 1);
    const results = await this.#connection.call(async (client) => {
      const pipeline = client.pipeline();
      for (const { command, args } of batch) pipeline.call(command, ...args);
      // A resent write may change nothing, which would leave WAIT with nothing to wait for.
      pipeline.set(`${this.#markerPrefix}{${group}}`, '', 'PX', 1).call('wait', replicas, waitMs);
      const all = (await pipeline.exec()) as Result[];
      const failed = all.find(
        ([error], index) => error && (index >= batch.length || isPassing(error)),
      );
      if (failed !== undefined) throw failed[0];
      return all;
    }, timeoutMs);
    const confirmed = Number(results.at(-1)?.[1]);
    for (const [index, write] of batch.entries()) {
      const [error, reply] = results[index] as Result;
      if (error !== null) write.reject(this.#connection.refusal(error));
      else if (confirmed >= replicas) write.resolve(reply);
      else write.reject(this.#tooFew(confirmed, write));
    }
  }

  #tooFew(confirmed: number, { replicas, waitMs }: Demand): SluicewayError {
    return new SluicewayError(
      'REDIS_NOT_REPLICATED',
      `Redis at ${this.#connection.address} took the write, but ${confirmed} of the ${replicas} replicas asked for confirmed it within ${waitMs} ms; a failover could lose it.`,
    );
  }
}
