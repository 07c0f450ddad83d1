import { createHash } from 'node:crypto';
import type { Redis, RedisArgument, Script } from '@sluiceway/redis';
import { payloadJson } from './stored-json.js';

const JOB_DIGEST_LENGTH = 12;

function digest(text: string, length: number): string {
  return createHash('sha256').update(text).digest('hex').slice(0, length);
}

/** One tag for all runs, so that a run and the indexes change in one step. */
export function keyOf(redis: Redis, ...parts: string[]): string {
  return redis.keyspace('chained-job', 1).key('runs', ...parts);
}

export function jobDigestOf(name: string): string {
  return digest(name, JOB_DIGEST_LENGTH);
}

export function signalOf(jobDigest: string): string {
  return `chained-job:${jobDigest}`;
}

/** It begins with the job's digest, so that an id alone names all of a run's keys. */
export function runIdOf(name: string, payload: unknown): string {
  return jobDigestOf(name) + digest(payloadJson(payload, name), 24);
}

/** The keys of one run, and its scripts called on them. */
export class RunStore {
  readonly redis: Redis;
  readonly id: string;
  readonly signal: string;
  readonly #keys: string[];

  constructor(redis: Redis, id: string) {
    const jobDigest = id.slice(0, JOB_DIGEST_LENGTH);
    this.redis = redis;
    this.id = id;
    this.signal = signalOf(jobDigest);
    const parts = ['run', 'items', 'retries', 'failed', 'chains', 'held', 'listings'];
    const indexes = [keyOf(redis, 'index'), keyOf(redis, 'due', jobDigest)];
    this.#keys = [...parts.map((part) => this.key(part)), ...indexes];
  }

  key(...parts: string[]): string {
    return keyOf(this.redis, this.id, ...parts);
  }

  call<Reply>(script: Script<Reply>, args: RedisArgument[] = []): Promise<Reply> {
    return this.redis.run(script, this.#keys, [this.id, ...args]);
  }

  /** For the scripts that also take the list that one starting job fills. */
  callOnListing<Reply>(
    script: Script<Reply>,
    jobId: string,
    args: RedisArgument[],
  ): Promise<Reply> {
    const keys = [...this.#keys, this.key('listing', jobId)];
    return this.redis.run(script, keys, [this.id, jobId, ...args]);
  }
}
