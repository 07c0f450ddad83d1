import { createHash } from 'node:crypto';
import type { Redis } from '@sluiceway/redis';

/** Sidekiq's keys keep their names. Ours carry the version of their format. */
export class Keys {
  readonly queues: string;
  readonly paused: string;
  readonly schedule: string;
  readonly retry: string;
  readonly dead: string;
  readonly processes: string;
  readonly parked: string;
  readonly fallbacks: string;
  readonly sessions: string;
  readonly promoter: string;
  readonly #sidekiq: string;
  readonly #own: string;

  constructor(redis: Redis) {
    this.#sidekiq = redis.sharedKey('');
    this.#own = redis.sharedKey('redis-engine:v1:');
    this.queues = `${this.#sidekiq}queues`;
    this.paused = `${this.#sidekiq}paused`;
    this.schedule = `${this.#sidekiq}schedule`;
    this.retry = `${this.#sidekiq}retry`;
    this.dead = `${this.#sidekiq}dead`;
    this.processes = `${this.#sidekiq}processes`;
    this.parked = `${this.#own}parked`;
    this.fallbacks = `${this.#own}fallbacks`;
    this.sessions = `${this.#own}sessions`;
    this.promoter = `${this.#own}promoter`;
  }

  woken(queue: string): string {
    return `${this.#own}woken:${queue}`;
  }

  waiting(queue: string): string {
    return `${this.#sidekiq}queue:${queue}`;
  }

  prioritised(queue: string): string {
    return `${this.#own}prioritised:${queue}`;
  }

  /** Where a queue's ready jobs are, in the order in which they run. */
  ready(queue: string): [woken: string, waiting: string, prioritised: string] {
    return [this.woken(queue), this.waiting(queue), this.prioritised(queue)];
  }

  stat(name: 'processed' | 'failed', day?: string): string {
    return `${this.#sidekiq}stat:${name}${day === undefined ? '' : `:${day}`}`;
  }

  /** Sidekiq 6.4.1 and earlier keep a process's work under another name. */
  process(id: string): [heartbeat: string, work: string, olderWork: string, signals: string] {
    const key = this.#sidekiq + id;
    return [key, `${key}:work`, `${key}:workers`, `${key}-signals`];
  }

  running(session: string): string {
    return `${this.#own}running:${session}`;
  }

  receipts(producer: string): string {
    return `${this.#own}receipts:${producer}`;
  }

  id(id: string): string {
    return `${this.#own}id:${digest(id)}`;
  }

  /** Takes the digest of the job's unique key. */
  unique(keyDigest: string): string {
    return `${this.#own}unique:${keyDigest}`;
  }
}

/** A short stand-in for users' text, which should not show in key names or handles. */
export function digest(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('hex').slice(0, 32);
}
