import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { pause, type Roster, toError } from '@sluiceway/core/internal';
import type { EngineWorkOptions, Pool } from '@sluiceway/jobs';
import { type HeldJob, parseField } from './held-job.js';
import { withFields } from './json-fields.js';
import { timestamp } from './record.js';
import { endSession, sessionKeys } from './recovery.js';
import { beatScript } from './scripts.js';
import type { Store } from './store.js';

// A lease of four beats and the sweep of the fifth leave one beat's time to run the job.
const BEATS_PER_RECOVERY = 6;
const BEATS_PER_LEASE = 4;
const LONGEST_BEAT_MS = 5000;
const RETRY_WAIT_MS = 250;
// Sidekiq's page of busy jobs is a sample once there is more than this to write.
const MAX_WORK_JOBS = 1000;
const MAX_WORK_CHARACTERS = 1_000_000;

export interface HeartbeatHost {
  readonly isQuiet: boolean;
  readonly running: Roster<HeldJob>;
  onSessionOpened(): void;
  onSessionLost(session: string): void;
  /** The fields that Redis has in the session's hash of running jobs. */
  onFieldsRead(session: string, fields: string[]): Promise<void>;
  /** `TSTP` or `TERM`, from Sidekiq's web page or API. Each is repeated for a minute. */
  onSignal(signal: string): void;
}

function capsuleOf({ queues, concurrency }: Pool): object & { weights: object } {
  const isWeighted = queues.some(({ weight }) => (weight ?? 0) > 0);
  const weights = queues.map(({ name, weight }) => [name, isWeighted ? weight || 1 : 0]);
  const mode = isWeighted ? 'weighted' : 'strict';
  return { concurrency, mode, weights: Object.fromEntries(weights) } as { weights: object };
}

/** Holds a worker's session, shows the process to Sidekiq, and recovers dead workers' jobs. */
export class Heartbeat {
  readonly id: string;
  /** Undefined between losing one session and opening the next. */
  session: string | undefined;
  /** Set while beats are failing. */
  error: Error | undefined;
  readonly #info: string;
  readonly #concurrency: number;
  readonly #beatMs: number;
  #sessions = 1;
  #sweepsFrom = 0;
  #roundTripUs = 0;
  #isSweeping = false;
  #isStopped = false;
  #rest = new AbortController();
  #beating: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly options: EngineWorkOptions,
    private readonly host: HeartbeatHost,
  ) {
    const machine = process.env.DYNO ?? hostname();
    const capsules = options.pools.map(capsuleOf);
    this.id = `${machine}:${process.pid}:${randomBytes(6).toString('hex')}`;
    this.#beatMs = Math.min(store.recoverAfterMs / BEATS_PER_RECOVERY, LONGEST_BEAT_MS);
    this.#concurrency = options.pools.reduce((sum, pool) => sum + pool.concurrency, 0);
    const info = JSON.stringify({
      hostname: machine,
      pid: process.pid,
      tag: options.tag ?? '',
      concurrency: this.#concurrency,
      queues: [...new Set(options.pools.flatMap((pool) => pool.queues.map(({ name }) => name)))],
      weights: capsules.map(({ weights }) => weights),
      capsules: Object.fromEntries(
        capsules.map((it, at) => [at ? `pool${at + 1}` : 'default', it]),
      ),
      labels: ['sluiceway'],
      identity: this.id,
      version: 'sluiceway',
      embedded: false,
    });
    this.#info = withFields(info, { started_at: timestamp() });
  }

  /** Resolves once the first session is open. */
  async start(): Promise<void> {
    await this.#beat();
    this.#beating = this.#keepBeating();
  }

  beatSoon(): void {
    this.#rest.abort();
  }

  /** Gives up a session that Redis no longer knows, and opens another. */
  replaceSession(): void {
    this.session = undefined;
    this.#sessions++;
    this.#holdSweeps();
    this.beatSoon();
  }

  halt(): void {
    this.#isStopped = true;
    this.beatSoon();
  }

  /** Ends the session and removes the process from Sidekiq's list. */
  async stop(): Promise<void> {
    this.halt();
    await this.#beating;
    this.session = undefined;
    await endSession(this.store, `${this.id}:${this.#sessions}`, 'own', this.options.logger);
  }

  async #keepBeating(): Promise<void> {
    for (;;) {
      await pause(Math.min(this.#beatMs, this.error ? RETRY_WAIT_MS : Infinity), this.#rest.signal);
      if (this.#isStopped) return;
      this.#rest = new AbortController();
      try {
        await this.#beat();
        this.error = undefined;
      } catch (error) {
        this.error = toError(error);
      }
    }
  }

  /** What kept us from Redis may have kept the others too, so they get time to come back. */
  #holdSweeps(): void {
    this.#sweepsFrom = performance.now() + this.#beatMs * BEATS_PER_LEASE;
  }

  async #beat(): Promise<void> {
    const { store, host } = this;
    const session = `${this.id}:${this.#sessions}`;
    const isOpening = this.session === undefined;
    const leaseMs = Math.ceil((store.recoverAfterMs * BEATS_PER_LEASE) / BEATS_PER_RECOVERY);
    const sentAt = performance.now();
    const reply = await store.redis.run(beatScript, sessionKeys(store, session), [
      session,
      isOpening ? 'open' : 'renew',
      leaseMs,
      this.id,
      this.#fields(session),
      this.#work(),
    ]);
    this.#roundTripUs = Math.round((performance.now() - sentAt) * 1000);
    if (reply[0] === 'lost') {
      if (isOpening) this.replaceSession();
      else host.onSessionLost(session);
      return;
    }
    if (isOpening) {
      this.session = session;
      host.onSessionOpened();
    }
    if (reply[0] === 'late') this.#holdSweeps();
    for (const signal of reply[2]) host.onSignal(signal);
    if (performance.now() >= this.#sweepsFrom) void this.#sweep(reply[1]);
    await host.onFieldsRead(session, reply[3]);
  }

  /** Runs beside the beats, which must not wait for it. */
  async #sweep(expired: string[]): Promise<void> {
    if (this.#isSweeping || this.#isStopped) return;
    this.#isSweeping = true;
    const { logger } = this.options;
    await Promise.all(
      expired.map((session) =>
        endSession(this.store, session, 'expired', logger).catch((err: unknown) => {
          if (!this.#isStopped) logger.warn({ err }, "Could not yet recover a dead worker's jobs");
        }),
      ),
    );
    this.#isSweeping = false;
  }

  #fields(session: string): string {
    const fields = {
      info: this.#info,
      busy: this.host.running.size,
      quiet: this.host.isQuiet,
      concurrency: this.#concurrency,
      rss: Math.round(process.memoryUsage.rss() / 1024),
      rtt_us: this.#roundTripUs,
      session,
    };
    return JSON.stringify(Object.entries(fields).flat().map(String));
  }

  #work(): string {
    const work: string[] = [];
    let characters = 0;
    for (const { field, text, delivery } of this.host.running.list()) {
      characters += text.length;
      if (work.length === MAX_WORK_JOBS * 2 || characters > MAX_WORK_CHARACTERS) break;
      const { order = 0, fetchedAt = 0 } = parseField(field) ?? {};
      const entry = { queue: delivery.queue, payload: text, run_at: Math.floor(fetchedAt / 1000) };
      work.push(order.toString(36), JSON.stringify(entry));
    }
    return JSON.stringify(work);
  }
}
