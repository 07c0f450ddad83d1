import { SluicewayError } from '@sluiceway/core';
import { pause, quote, Roster, setLongTimeout, withDeadline } from '@sluiceway/core/internal';
import { createEmptyQueueCache, type EmptyQueueCache } from '@sluiceway/empty-queue-cache';
import type {
  Delivery,
  EngineWorker,
  EngineWorkOptions,
  JobRef,
  Runner,
  WorkerHealth,
} from '@sluiceway/jobs';
import { warnAboutEviction } from '@sluiceway/redis/internal';
import { redisEngineEvents } from './events.js';
import { FetchLoop, type LoopHost } from './fetch-loop.js';
import { Heartbeat, type HeartbeatHost } from './heartbeat.js';
import type { HeldJob } from './held-job.js';
import { Moves } from './moves.js';
import { matches } from './queue-order.js';
import { returnStrays } from './recovery.js';
import { Scheduler } from './scheduler.js';
import { CACHE_NAME, type Store } from './store.js';
import { currentText } from './store-outcome.js';
import { Suspects, type SuspectsHost } from './suspects.js';

const RETRY_WAIT_MS = 100;

/** Joins a process's fetch loops, heartbeat and scheduler, and hands jobs to the runner. */
export class RedisWorker implements EngineWorker, LoopHost, HeartbeatHost, SuspectsHost {
  readonly id: string;
  readonly cache: EmptyQueueCache;
  readonly halted: AbortSignal;
  readonly running: Roster<HeldJob> = new Roster();
  isQuiet = false;
  readonly #halt = new AbortController();
  readonly #loops: FetchLoop[];
  readonly #heartbeat: Heartbeat;
  readonly #scheduler: Scheduler;
  readonly #suspects: Suspects;
  /** Each skipped queue, with the function that cancels its timer. */
  readonly #skipped = new Map<string, () => void>();
  readonly #withdraw: () => void;
  /** Fetched jobs that wait for their start to be put on record. */
  readonly #unstarted = new Set<HeldJob>();
  readonly #forwarded = new Set<string>();
  #turns = 0;
  #isStarted = false;
  #isHurrying = false;

  constructor(
    readonly store: Store,
    private readonly options: EngineWorkOptions,
    private readonly runner: Runner,
  ) {
    this.halted = this.#halt.signal;
    this.#heartbeat = new Heartbeat(store, options, this);
    this.id = this.#heartbeat.id;
    this.#loops = options.pools.map((pool, at) => new FetchLoop(this, pool, at));
    this.#scheduler = new Scheduler(store, this.id, (error) => this.onError(error));
    this.#suspects = new Suspects(this, store.recoverAfterMs);
    this.cache = this.#createCache();
    this.#withdraw = store.redis.onClose(() => this.#giveUp());
  }

  get session(): string | undefined {
    return this.#heartbeat.session;
  }

  async start(): Promise<void> {
    try {
      await this.cache.start();
      await this.#heartbeat.start();
      await this.#scheduler.start();
    } catch (error) {
      this.#giveUp();
      throw error;
    }
    void warnAboutEviction(this.store.redis, this.options.logger);
    this.#isStarted = true;
    this.#nudge();
  }

  async saveMeta(delivery: Delivery): Promise<void> {
    const job = this.#find(delivery);
    if (job !== undefined && (await this.#save(job))) return;
    if (job !== undefined && this.#find(delivery)) this.onSessionLost(job.session);
    throw new SluicewayError('JOB_LOST', `This worker no longer holds job ${quote(delivery.id)}.`);
  }

  skipQueue(queue: string, ms: number): void {
    if (this.isQuiet) return;
    this.#skipped.get(queue)?.();
    const resume = (): void => {
      this.#skipped.delete(queue);
      this.#nudge();
    };
    this.#skipped.set(queue, setLongTimeout(resume, ms));
  }

  health(): WorkerHealth {
    const error = this.#loops.find((loop) => loop.error)?.error ?? this.#heartbeat.error;
    return error === undefined ? { ok: !this.halted.aborted } : { ok: false, error };
  }

  quiet(): void {
    if (this.isQuiet) return;
    this.isQuiet = true;
    this.cache.close();
    this.#scheduler.stop();
    this.#suspects.putAllBack();
    for (const cancel of this.#skipped.values()) cancel();
    this.#heartbeat.beatSoon();
  }

  async stop(timeoutMs: number): Promise<void> {
    this.quiet();
    if (this.halted.aborted) return;
    const leave = async (): Promise<void> => {
      await Promise.all(this.#loops.map((loop) => loop.flushed()));
      if (!this.halted.aborted) await this.#heartbeat.stop();
    };
    try {
      await withDeadline(leave(), timeoutMs, () => {
        throw new SluicewayError('REDIS_TIMEOUT', `Redis did not answer in ${timeoutMs} ms.`);
      });
    } catch (err) {
      this.options.logger.warn(
        { err },
        'Stopped without Redis; other workers recover what is left',
      );
    }
    this.#giveUp();
  }

  /** This process has just sent jobs to these queues, so a fetch can follow in the same write. */
  expect(queues: Iterable<string>): void {
    for (const queue of queues) this.cache.clearMark(queue);
  }

  isRunning({ id, queue }: JobRef): boolean {
    return this.running
      .list()
      .some(({ delivery }) => delivery.id === id && delivery.queue === queue);
  }

  candidates(): Iterable<string> {
    if (!this.#isStarted || this.isQuiet || this.#suspects.isActive) return [];
    const { filled } = this.cache;
    return this.#skipped.size === 0 ? filled : [...filled].filter((it) => !this.#skipped.has(it));
  }

  nextTurn(): number {
    return ++this.#turns;
  }

  deliver(job: HeldJob, loop: FetchLoop): void {
    const extras = job.record.sluiceway;
    const recoveries = extras?.recoveries ?? 0;
    const { maxRecoveries } = this.store;
    if (recoveries > maxRecoveries && (extras?.ranAlone || maxRecoveries === 0)) {
      job.delivery.fatal = new SluicewayError(
        'JOB_CRASHED',
        `Its process died ${recoveries} times while holding this job; maxRecoveries is ${maxRecoveries}.`,
      );
    } else if (extras !== undefined && recoveries > 0 && recoveries >= maxRecoveries) {
      extras.ranAlone = true;
      this.#unstarted.add(job);
      this.#suspects.add({
        run: () => this.#saveAndRun(job, loop),
        putBack: () => this.#putBack(job, loop),
      });
      return;
    }
    void (extras?.unique?.until === 'started' ? this.#saveAndRun(job, loop) : this.#run(job, loop));
  }

  onUnparsable(queue: string): void {
    this.options.logger.warn({ queue }, 'Moved text that is not a job to the dead set');
    redisEngineEvents.unparsable.publish({ queue });
  }

  onError(err: unknown): void {
    this.options.logger.error({ err }, 'The worker met an error, and keeps trying');
  }

  onSessionOpened(): void {
    this.#nudge();
  }

  onSessionLost(session: string): void {
    if (session !== this.session) return;
    this.#heartbeat.replaceSession();
    const lost = this.running.list();
    this.running.clear();
    this.#suspects.putAllBack();
    this.options.logger.warn({ jobs: lost.length }, 'This worker was taken for dead, and rejoins');
    redisEngineEvents.sessionLost.publish({ workerId: this.id, jobs: lost.length });
    for (const { delivery } of lost) this.runner.lost(delivery);
  }

  onFieldsRead(session: string, fields: string[]): Promise<void> {
    const held = [...this.running.list(), ...this.#unstarted].map(({ field }) => field);
    const known = [...held, ...this.#loops.flatMap((loop) => loop.unsettled())];
    return returnStrays(this.store, session, fields, known);
  }

  onSignal(signal: string): void {
    if ((signal !== 'TSTP' && signal !== 'TERM') || this.#forwarded.has(signal)) return;
    this.#forwarded.add(signal);
    this.quiet();
    // With no handler, the signal would freeze or end an application that only embeds a worker.
    if (process.listenerCount(`SIG${signal}`) > 0) process.kill(process.pid, `SIG${signal}`);
  }

  onSuspectsCleared(): void {
    this.#nudge();
  }

  #find(delivery: Delivery): HeldJob | undefined {
    return this.running.list().find((job) => job.delivery === delivery);
  }

  #run(job: HeldJob, loop: FetchLoop): Promise<void> {
    const seat = this.running.add(job);
    return this.runner.run(job.delivery).then((outcome) => {
      this.running.delete(seat);
      loop.end(job, outcome);
      if (this.running.size === 0) this.#suspects.onWorkerEmpty();
    });
  }

  /** For a job whose start must be on record first: it frees a unique key, or is a last chance. */
  async #saveAndRun(job: HeldJob, loop: FetchLoop): Promise<void> {
    const { record } = job;
    const unique = record.sluiceway?.unique;
    const freed = unique?.until === 'started' ? unique.digest : undefined;
    this.#unstarted.add(job);
    let isHeld: boolean | undefined;
    while (isHeld === undefined && !this.isQuiet) {
      isHeld = await this.#save(job, freed).catch(() => pause(RETRY_WAIT_MS).then(() => undefined));
    }
    if (!isHeld || this.isQuiet || job.session !== this.session) return this.#putBack(job, loop);
    this.#unstarted.delete(job);
    await this.#run(job, loop);
  }

  #putBack(job: HeldJob, loop: FetchLoop): void {
    this.#unstarted.delete(job);
    loop.putBack(job);
  }

  /** Stores a held job as it is now. Gives false if the job was lost. */
  async #save(job: HeldJob, freedUnique?: string): Promise<boolean> {
    const { keys } = this.store;
    const moves = new Moves(this.store);
    moves.step('running', keys.running(job.session), { a: job.field });
    moves.step('keep', keys.running(job.session), { a: job.field, text: currentText(job) });
    if (freedUnique) moves.step('free_unique', keys.unique(freedUnique), { a: job.record.jid });
    return (await moves.run())[0] === true;
  }

  #nudge(): void {
    for (const loop of this.#loops) loop.nudge();
  }

  /** Waits only for the other queues that are losing their marks now, which may come first. */
  #hurry(): void {
    if (this.#isHurrying) return;
    this.#isHurrying = true;
    void Promise.resolve().then(() => {
      this.#isHurrying = false;
      for (const loop of this.#loops) loop.hurry();
    });
  }

  #giveUp(): void {
    this.#heartbeat.halt();
    this.quiet();
    this.#halt.abort();
    this.#withdraw();
  }

  #createCache(): EmptyQueueCache {
    const { redis, keys, pollIntervalMs } = this.store;
    const choices = this.options.pools.flatMap((pool) => pool.queues);
    const wildcards = choices.filter(({ name }) => name.endsWith('*'));
    const named = choices.filter((choice) => !wildcards.includes(choice)).map(({ name }) => name);
    const accepts = (queue: string): boolean => wildcards.some((choice) => matches(choice, queue));
    const list = async (): Promise<string[]> =>
      named.concat((await redis.command<string[]>('smembers', [keys.queues])).filter(accepts));
    return createEmptyQueueCache(redis, {
      name: CACHE_NAME,
      interval: pollIntervalMs,
      queues: wildcards.length === 0 ? named : list,
      keyOf: (queue) => keys.ready(queue),
      accepts,
      onFilled: () => this.#hurry(),
    });
  }
}
