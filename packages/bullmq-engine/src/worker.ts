import { type Logger, SluicewayError } from '@sluiceway/core';
import { quote, withDeadline } from '@sluiceway/core/internal';
import type {
  Delivery,
  EngineWorker,
  EngineWorkOptions,
  Outcome,
  QueueChoice,
  Runner,
  WorkerHealth,
} from '@sluiceway/jobs';
import { warnAboutEviction } from '@sluiceway/redis/internal';
import type { Job, Worker } from 'bullmq';
import { type HeldJob, jobLost, SECOND_LOOK_MS } from './held-job.js';
import type { Link } from './link.js';
import { Marks } from './marks.js';
import { Pool, type PoolHost, Source } from './pool.js';
import { Presence } from './presence.js';
import type { Registry } from './registry.js';
import { handleUnstored, type NotDone, storeOutcome } from './store-outcome.js';

// Also how long a job can go unnoticed when the worker that was told of it dies first.
const BLOCK_SECONDS = 2;
const PUT_BACK: NotDone = { type: 'defer', by: 'engine', delayMs: 0, front: true };
export const LOOK_AGAIN: Outcome = { type: 'defer', by: 'outage', delayMs: SECOND_LOOK_MS };

export interface RecoverySettings {
  recoverAfterMs: number;
  maxRecoveries: number;
}

export function checkQueueChoice({ name, weight }: QueueChoice): void {
  if (weight === undefined && !name.endsWith('*')) return;
  const reason =
    weight === undefined
      ? 'BullMQ cannot list its queues to match a wildcard; name each queue'
      : 'BullMQ has no weighted queues; list them in strict order, or give each a pool';
  throw new SluicewayError('UNSUPPORTED', `Queue ${quote(name)}: ${reason}, or use redisEngine.`);
}

function fatalErrorOf({ job, delivery }: HeldJob, maxRecoveries: number): Error | undefined {
  // BullMQ has doomed the job, as when a child in its flow failed.
  if (job.deferredFailure) return new SluicewayError('JOB_DOOMED', job.deferredFailure);
  const recoveries = job.stalledCounter - Number(delivery.meta.pastRecoveries ?? 0);
  if (!(recoveries > maxRecoveries)) return undefined;
  // BullMQ's count never falls, and an operator's retry must get a fresh one.
  delivery.meta.pastRecoveries = job.stalledCounter;
  const message = `Its process died ${recoveries} times while holding this job; maxRecoveries is ${maxRecoveries}.`;
  return new SluicewayError('JOB_CRASHED', message);
}

/** Runs jobs from BullMQ's queues: holds their locks, and stores their outcomes. */
export class BullmqWorker implements EngineWorker, PoolHost {
  readonly id: string;
  readonly #presence: Presence;
  readonly #pools: Pool[];
  readonly #logger: Logger;
  readonly #maxRecoveries: number;
  readonly #held = new Map<Delivery, HeldJob>();
  readonly #pending = new Set<Promise<void>>();
  readonly #renewal: NodeJS.Timeout;
  #fetchError: Error | undefined;

  constructor(
    private readonly link: Link,
    registry: Registry,
    { recoverAfterMs, maxRecoveries }: RecoverySettings,
    options: EngineWorkOptions,
    private readonly runner: Runner,
  ) {
    // BullMQ recovers a job within two checks of its lock's lapse.
    const lockMs = Math.ceil((recoverAfterMs * 2) / 3);
    const stalledInterval = Math.ceil(recoverAfterMs / 6);
    const openSource = ({ name: queue }: QueueChoice): Source => {
      const [name, where] = link.locate(queue);
      // We count recoveries ourselves: BullMQ would fail the job without a word to middleware.
      const locks = { lockDuration: lockMs, stalledInterval, maxStalledCount: 2 ** 31 };
      const worker = new link.bullmq.Worker(name, null, {
        ...where,
        ...locks,
        drainDelay: BLOCK_SECONDS,
        autorun: false,
      });
      worker.on('error', ({ message }) =>
        options.logger.debug({ queue, message }, 'BullMQ reported an error'),
      );
      return new Source({ link, queue, marks: new Marks(link, queue), lockMs }, worker);
    };
    this.#pools = options.pools.map(
      ({ queues, concurrency }) => new Pool(queues.map(openSource), concurrency, this),
    );
    this.#presence = new Presence(registry, options, recoverAfterMs);
    this.#renewal = setInterval(() => this.#renewLocks(), Math.min(lockMs / 4, 60_000));
    this.#logger = options.logger;
    this.#maxRecoveries = maxRecoveries;
    this.id = this.#presence.id;
  }

  async start(): Promise<void> {
    const workers = this.#workers();
    try {
      await Promise.all([
        this.link.call(() => Promise.all(workers.map((worker) => worker.waitUntilReady()))),
        warnAboutEviction(this.link.redis, this.#logger),
        this.#presence.report(),
      ]);
      await Promise.all(workers.map((worker) => worker.startStalledCheckTimer()));
    } catch (error) {
      await this.stop(SECOND_LOOK_MS);
      throw error;
    }
    for (const pool of this.#pools) void pool.start();
  }

  async run(held: HeldJob, onEnd: (isDone: boolean) => void): Promise<void> {
    const { delivery } = held;
    this.#held.set(delivery, held);
    this.#presence.running.add(held);
    let isReady = true;
    if (held.needsPreparing) {
      const preparing = held.prepare().catch(() => {
        isReady = false;
      });
      this.track(preparing);
      await preparing;
    }
    let outcome: Outcome = isReady ? PUT_BACK : LOOK_AGAIN;
    if (isReady && !this.#presence.quiet && this.#held.has(delivery)) {
      delivery.fatal = fatalErrorOf(held, this.#maxRecoveries);
      outcome = await this.runner.run(delivery);
    }
    this.#presence.running.delete(held);
    if (!this.#held.delete(delivery)) {
      this.track(held.wakeIfParked());
      return onEnd(false);
    }
    this.#presence.count(outcome);
    // Not awaited, so that the next fetch travels with it.
    if (outcome.type !== 'done') this.track(this.#store(held, outcome));
    onEnd(outcome.type === 'done');
  }

  complete(held: HeldJob, worker?: Worker): Promise<Job | undefined> {
    const onUnstored = (err: unknown): undefined =>
      void this.track(handleUnstored(this.#logger, held, err));
    return held.complete(worker).then((next) => {
      if (held.hasMetaKey) this.track(held.forgetMeta().catch(onUnstored));
      return next;
    }, onUnstored);
  }

  putBack(held: HeldJob): Promise<void> {
    return this.#store(held, PUT_BACK);
  }

  track(work: Promise<void>): void {
    this.#pending.add(work);
    void work.then(() => this.#pending.delete(work));
  }

  fetched(error: Error | undefined): void {
    if (error && !this.#fetchError) this.#logger.error({ err: error }, 'Cannot fetch jobs');
    this.#fetchError = error;
  }

  async saveMeta(delivery: Delivery): Promise<void> {
    const held = this.#held.get(delivery);
    if (held === undefined) throw jobLost();
    await held.saveMeta();
  }

  skipQueue(queue: string, ms: number): void {
    for (const pool of this.#pools) pool.skip(queue, ms);
  }

  health(): WorkerHealth {
    const error = this.link.isConnected
      ? this.#fetchError
      : new SluicewayError(
          'REDIS_UNREACHABLE',
          `Cannot reach Redis at ${this.link.redis.address}.`,
        );
    return error === undefined ? { ok: true } : { ok: false, error };
  }

  quiet(): void {
    this.#presence.quiet = true;
    for (const pool of this.#pools) pool.quiet();
  }

  async stop(timeoutMs: number): Promise<void> {
    this.quiet();
    clearInterval(this.#renewal);
    // Ends the blocking fetches. The jobs' moves go over the link, which stays open.
    for (const worker of this.#workers()) worker.close(true).catch(() => {});
    const drain = async (): Promise<void> => {
      while (this.#pending.size > 0 && this.link.isConnected) await Promise.all(this.#pending);
    };
    await withDeadline(Promise.all([this.#presence.leave(), drain()]), timeoutMs, () => {});
  }

  #workers(): Worker[] {
    return this.#pools.flatMap(({ sources }) => sources.map(({ worker }) => worker));
  }

  #store(held: HeldJob, outcome: NotDone): Promise<void> {
    return storeOutcome(held, outcome).catch((err) => handleUnstored(this.#logger, held, err));
  }

  #renewLocks(): void {
    for (const [delivery, held] of this.#held) {
      // An outage is no refusal: the next renewal finds out.
      held.renewLock().then(
        (isOurs) => {
          if (!isOurs && this.#held.delete(delivery)) this.runner.lost(delivery);
        },
        () => {},
      );
    }
  }
}
