import type { Logger } from '@sluiceway/core';
import { withDeadline } from '@sluiceway/core/internal';
import {
  createJobs,
  defineJob,
  type EngineWorker,
  type EngineWorkOptions,
  type JobMeta,
  type Jobs,
  type Middleware,
  type Runner,
  type Serializer,
} from '@sluiceway/jobs';
import { warnAboutEviction } from '@sluiceway/redis/internal';
import type { Job, Worker } from 'bullmq';
import type { Session } from './admin.js';
import { createEngine } from './engine.js';
import { HeldJob, jobLost, type QueueSite } from './held-job.js';
import { Marks } from './marks.js';
import { fromBullmqQueue } from './names.js';
import type { BullmqConnection } from './open-client.js';
import { Presence } from './presence.js';
import { type Invoke, ProcessorCall } from './processor-call.js';
import { LOOK_AGAIN } from './worker.js';

const LISTED_MS = 30_000;
const DATA_SERIALIZER = 'BullMQ job data';

interface Started {
  runner: Runner;
  site: QueueSite;
  presence: Presence;
}

/** Leaves out the processor's own failures, which the application hears of from BullMQ. */
function withoutReported(logger: Logger): Logger {
  const method =
    (level: keyof Logger) =>
    (fields: { err?: object }, message: string): void => {
      if (!(fields.err && ProcessorCall.reported.has(fields.err))) logger[level](fields, message);
    };
  return {
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
  };
}

/** The middleware pipeline of `createJobs`, fed by the user's own Worker in place of a fetch loop. */
export class ControlledWorker {
  readonly #jobs: Jobs;
  // A running job and its delivery share their meta object.
  readonly #byMeta = new Map<JobMeta, ProcessorCall>();
  readonly #byToken = new Map<string, ProcessorCall>();
  #started: Started | undefined;

  constructor(
    private readonly worker: Worker,
    connection: BullmqConnection,
    use: readonly Middleware[],
    private readonly logger: Logger,
  ) {
    const [engine, open] = createEngine({ connection, prefix: worker.opts.prefix });
    const definition = defineJob({
      name: 'BullMQ processor',
      perform: (_data: unknown, context) => this.#byMeta.get(context.meta)?.perform(context),
    });
    // Middleware sees `job.data` itself: another producer's data is not ours to decode or copy.
    const data: Serializer = {
      name: DATA_SERIALIZER,
      test: () => false,
      serialize: () => null,
      deserialize: (token) => this.#byToken.get(token as string)?.held.job.data,
    };
    this.#jobs = createJobs({
      engine: {
        ...engine,
        work: async (options, runner) => this.#work(await open(), options, runner),
      },
      resolve: () => definition,
      serializers: [data],
      retry: 0,
      use,
      logger: withoutReported(logger),
    });
  }

  async start(): Promise<void> {
    const { name, concurrency } = this.worker;
    await this.#jobs.work({
      queues: [fromBullmqQueue(name)],
      concurrency: Math.min(Math.ceil(concurrency), 10_000),
    });
  }

  close(): Promise<void> {
    // BullMQ has waited for the running jobs already, unless it was closed by force.
    return this.#jobs.close({ timeout: 0 });
  }

  async process(job: Job, invoke: Invoke, signal: AbortSignal | undefined): Promise<unknown> {
    const { runner, site, presence } = this.#started as Started;
    const held = new HeldJob(site, job);
    const call = new ProcessorCall(held, invoke, signal);
    try {
      if (held.needsPreparing) await held.prepare();
    } catch {
      return call.conclude(LOOK_AGAIN, this.logger);
    }
    const { delivery, token } = held;
    delivery.retry = Math.max((job.opts.attempts ?? 0) - 1, 0);
    delivery.payload = { $sw: DATA_SERIALIZER, value: token };
    this.#byMeta.set(delivery.meta, call);
    this.#byToken.set(token, call);
    presence.running.add(held);
    const outcome = await runner.run(delivery);
    presence.running.delete(held);
    this.#byMeta.delete(delivery.meta);
    this.#byToken.delete(token);
    presence.count(outcome);
    return call.conclude(outcome, this.logger);
  }

  async #work(
    { link, registry }: Session,
    options: EngineWorkOptions,
    runner: Runner,
  ): Promise<EngineWorker> {
    const queue = fromBullmqQueue(this.worker.name);
    const lockMs = this.worker.opts.lockDuration as number;
    const presence = new Presence(registry, options, LISTED_MS);
    this.#started = {
      runner,
      presence,
      site: { link, queue, lockMs, marks: new Marks(link, queue) },
    };
    await Promise.all([presence.report(), warnAboutEviction(link.redis, this.logger)]);
    return {
      id: presence.id,
      saveMeta: ({ meta }) => this.#byMeta.get(meta)?.held.saveMeta() ?? Promise.reject(jobLost()),
      health: () => ({ ok: link.isConnected }),
      quiet(): void {
        presence.quiet = true;
      },
      stop: (timeoutMs) => withDeadline(presence.leave(), timeoutMs, () => {}),
    };
  }
}
