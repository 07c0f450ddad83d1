import { createLogger, type Logger, SluicewayError } from '@sluiceway/core';
import {
  checkFunction,
  checkOptions,
  invalidSetting,
  withDeadline,
} from '@sluiceway/core/internal';
import type { Middleware } from '@sluiceway/jobs';
import type { Job, Worker } from 'bullmq';
import { ControlledWorker } from './controlled-worker.js';
import { refuseMaxStartedAttempts } from './engine.js';
import type { BullmqConnection } from './open-client.js';
import { alreadyMoved } from './processor-call.js';

const OWNER = 'withControls';
// Long enough for a framework that attaches in a later start-up hook.
const ATTACH_WAIT_MS = 2_000;

// The public types name only what they need of BullMQ, so they hold for 5, for 6, and without it.
interface AnyJob {
  id?: string;
  name: string;
  // biome-ignore lint/suspicious/noExplicitAny: BullMQ's own default
  data: any;
}

interface AnyWorker {
  name: string;
  opts: object;
  close(force?: boolean): Promise<void>;
}

export interface ProcessorControlsOptions<Data = unknown> {
  /** The first is the outermost. To each, `job.data` is the payload and `job.name` the job's type. */
  use: readonly Middleware<Data>[];
  /** Default: the worker's own. Needed only where that is not ioredis. */
  connection?: BullmqConnection;
  /** Default: warnings and errors on standard error. */
  logger?: Logger;
}

export interface ControlledProcessor<BullmqJob, Result> {
  (job: BullmqJob, token?: string, signal?: AbortSignal): Promise<Result>;
  /**
   * Starts the controls for the worker that was given this processor; they stop when it closes. No
   * job runs before this. If it rejects, it has closed the worker.
   */
  attach(worker: AnyWorker): Promise<void>;
}

/** Puts middleware, such as limits and a killswitch, around the processor of your own BullMQ Worker. */
export function withControls<Result, BullmqJob extends AnyJob = AnyJob>(
  processor: (job: BullmqJob, token?: string, signal?: AbortSignal) => Result | Promise<Result>,
  options: ProcessorControlsOptions<NoInfer<BullmqJob>['data']>,
): ControlledProcessor<BullmqJob, Result> {
  checkFunction(processor, `${OWNER}: the processor`);
  checkOptions(options, OWNER, ['use', 'connection', 'logger']);
  if (!Array.isArray(options.use)) {
    throw invalidSetting(`${OWNER}: use`, options.use, 'use an array of middleware');
  }
  const { use, logger = createLogger() } = options;
  let controls: ControlledWorker | undefined;
  let isAttached = false;
  let onSettled = (): void => {};
  const settled = new Promise<void>((resolve) => {
    onSettled = resolve;
  });

  async function start(worker: Worker): Promise<ControlledWorker> {
    if (worker.opts.maxStartedAttempts) throw refuseMaxStartedAttempts(OWNER);
    const connection = options.connection ?? (worker.opts.connection as object);
    const starting = new ControlledWorker(worker, connection, use, logger);
    worker.once('closed', () => void starting.close());
    await starting.start();
    // It may have closed before we listened.
    worker.closing?.then(
      () => starting.close(),
      () => {},
    );
    return starting;
  }

  async function attach(worker: AnyWorker): Promise<void> {
    if (typeof worker?.close !== 'function' || typeof worker.opts !== 'object') {
      throw invalidSetting(
        `${OWNER}: attach's argument type`,
        typeof worker,
        'pass the BullMQ Worker',
      );
    }
    if (isAttached) {
      throw new SluicewayError(
        'SETTING_INVALID',
        `${OWNER}: this processor has a worker already; wrap it again for each worker.`,
      );
    }
    isAttached = true;
    try {
      controls = await start(worker as Worker);
      onSettled();
    } catch (error) {
      onSettled();
      // A job that it fetched meanwhile is put back first, unless Redis is away.
      await withDeadline(worker.close(), ATTACH_WAIT_MS, () => {});
      throw error;
    }
  }

  async function untilAttached(job: Job, token: string | undefined): Promise<ControlledWorker> {
    await withDeadline(settled, ATTACH_WAIT_MS, () => {});
    if (controls !== undefined) return controls;
    if (!isAttached) {
      logger.error(
        { queue: job.queueName },
        'No job can run until you call processor.attach(worker)',
      );
    }
    await job.moveToWait(token).catch(() => {});
    throw alreadyMoved();
  }

  function wrapped(
    this: unknown,
    job: Job,
    token?: string,
    signal?: AbortSignal,
  ): Promise<unknown> {
    const invoke = (own?: AbortSignal): unknown => processor.call(this, job as never, token, own);
    if (controls !== undefined) return controls.process(job, invoke, signal);
    return untilAttached(job, token).then((attached) => attached.process(job, invoke, signal));
  }

  // BullMQ makes a signal only for a processor that declares one.
  Object.defineProperty(wrapped, 'length', { value: processor.length });
  return Object.assign(wrapped, { attach }) as unknown as ControlledProcessor<BullmqJob, Result>;
}
