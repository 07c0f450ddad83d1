import { type Duration, SluicewayError, toMs } from '@sluiceway/core';
import {
  checkInteger,
  checkName,
  checkOptions,
  invalidSetting,
  toError,
} from '@sluiceway/core/internal';
import type { Engine, EngineWorker, NewJob, StoreResult } from '@sluiceway/jobs';
import { createAdmin, type Session } from './admin.js';
import { enqueue } from './enqueue.js';
import { Link } from './link.js';
import { type BullmqConnection, checkConnection } from './open-client.js';
import { Registry } from './registry.js';
import { wake } from './wake.js';
import { BullmqWorker, checkQueueChoice } from './worker.js';

export interface BullmqEngineOptions {
  /** The engine opens connections of its own to the same servers. Yours stays yours to close. */
  connection: BullmqConnection;
  /** BullMQ's key prefix. Default `'bull'`. */
  prefix?: string;
  /** Queues to show operators although no Sluiceway process uses them. Default none. */
  queues?: readonly string[];
  /** How soon a dead worker's jobs are run by another. Default 30 s. */
  recoverAfter?: Duration;
  /** How often one job is recovered before it ends dead. Default 3. */
  maxRecoveries?: number;
  /**
   * An enqueue resolves only once this many replicas have the job. A job's
   * `engineOptions.waitForReplicas` overrides it. Default 0.
   */
  waitForReplicas?: number;
  /** The deadline of each call to Redis. Default 5 s. */
  timeout?: Duration;
}

const OWNER = 'bullmqEngine';
const OPTIONS = [
  'connection',
  'prefix',
  'queues',
  'recoverAfter',
  'maxRecoveries',
  'waitForReplicas',
  'timeout',
];
const MAX_RECOVER_AFTER_MS = 7 * 86_400_000;

function checkSupported(options: BullmqEngineOptions): void {
  if ((options as { maxStartedAttempts?: unknown } | undefined)?.maxStartedAttempts) {
    throw refuseMaxStartedAttempts(OWNER);
  }
  checkOptions(options, OWNER, OPTIONS);
  checkConnection(options.connection, OWNER);
  if (!Array.isArray(options.queues ?? [])) {
    throw invalidSetting(`${OWNER}: queues`, options.queues, 'use an array of names');
  }
}

export function refuseMaxStartedAttempts(owner: string): SluicewayError {
  return new SluicewayError(
    'UNSUPPORTED',
    `${owner}: maxStartedAttempts counts each time that a job is held back, so it would fail jobs that never ran; remove it, and use attempts and maxStalledCount.`,
  );
}

/** The engine, and the session behind it, which the wrapper shares. */
export function createEngine(options: BullmqEngineOptions): [Engine, open: () => Promise<Session>] {
  checkSupported(options);
  const { connection, prefix = 'bull', queues = [], recoverAfter = '30s' } = options;
  checkName(prefix, `${OWNER}: prefix`);
  for (const queue of queues) checkName(queue, `${OWNER}: queues`);
  const timeoutMs = toMs(options.timeout ?? '5s', `${OWNER}: timeout`, 1);
  const replicas = checkInteger(options.waitForReplicas ?? 0, `${OWNER}: waitForReplicas`, 0);
  const recovery = {
    recoverAfterMs: toMs(recoverAfter, `${OWNER}: recoverAfter`, 300),
    maxRecoveries: checkInteger(options.maxRecoveries ?? 3, `${OWNER}: maxRecoveries`, 0),
  };
  if (recovery.recoverAfterMs > MAX_RECOVER_AFTER_MS) {
    throw invalidSetting(`${OWNER}: recoverAfter`, recoverAfter, 'use 7 days or less');
  }
  let session: Promise<Session> | undefined;
  let closing: Promise<void> | undefined;

  function open(): Promise<Session> {
    if (closing)
      return Promise.reject(new SluicewayError('REDIS_CLOSED', 'The engine was closed.'));
    session ??= Link.open({ connection, prefix, timeoutMs }).then(
      (link) => ({ link, registry: new Registry(link) }),
      (error: unknown) => {
        session = undefined;
        throw error;
      },
    );
    return session;
  }

  const engine: Engine = {
    name: 'bullmq',
    admin: createAdmin(open, queues),
    enqueue: (jobs: NewJob[]): Promise<StoreResult[]> =>
      open().then(
        ({ link, registry }) => enqueue(link, registry, jobs, replicas),
        (error: unknown) => jobs.map(() => ({ status: 'failed', error: toError(error) })),
      ),
    async work(workOptions, runner): Promise<EngineWorker> {
      for (const pool of workOptions.pools) pool.queues.forEach(checkQueueChoice);
      const { link, registry } = await open();
      const worker = new BullmqWorker(link, registry, recovery, workOptions, runner);
      await worker.start();
      return worker;
    },
    wake: async (jobs) => wake((await open()).link, jobs),
    close(): Promise<void> {
      closing ??= Promise.resolve(session).then(
        (opened) => opened?.link.close(),
        () => {},
      );
      return closing;
    },
  };
  return [engine, open];
}

/** Keeps jobs in BullMQ 5 or 6, as ordinary BullMQ jobs. It connects at its first use. */
export function bullmqEngine(options: BullmqEngineOptions): Engine {
  return createEngine(options)[0];
}
