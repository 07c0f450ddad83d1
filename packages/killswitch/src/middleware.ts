import { createLogger, type Logger, SluicewayError } from '@sluiceway/core';
import { quote, Roster } from '@sluiceway/core/internal';
import type {
  EnqueueResult,
  Enqueuer,
  Middleware,
  Outcome,
  OutgoingJob,
  RunningJob,
  WorkerHost,
} from '@sluiceway/jobs';
import { isRedisOutage, type Redis } from '@sluiceway/redis';
import { createWaitingRoom, startSweeper } from '@sluiceway/redis/internal';
import { type KillswitchStoppedEvent, killswitchEvents } from './events.js';
import type { KillswitchEntry } from './switch.js';
import { SIGNAL, type SwitchStore } from './switch-store.js';
import type { Switchboard } from './switchboard.js';

const BY = 'killswitch';
const DAY_MS = 86_400_000;

function errorOf({ name, reason }: KillswitchEntry): Error {
  const message = `Stopped by the kill switch ${quote(name)}${reason ? `: ${reason}` : '.'}`;
  return new SluicewayError('KILLSWITCH', message);
}

function outcomeOf(entry: KillswitchEntry, error: Error): Outcome {
  // A held job that was already running is parked when it is next fetched.
  if (entry.mode === 'hold') return { type: 'defer', by: BY, delayMs: 0, front: true };
  return { type: entry.mode === 'dead' ? 'dead' : 'discard', by: BY, error };
}

function report(
  logger: Logger,
  { id, name, queue }: OutgoingJob | RunningJob,
  entry: KillswitchEntry,
  stage: KillswitchStoppedEvent['stage'],
): void {
  const event = { id, queue, mode: entry.mode, switch: entry.name, stage };
  logger.warn({ job: name, ...event, reason: entry.reason }, 'A kill switch stopped a job');
  killswitchEvents.stopped.publish({ name, ...event });
}

export function createMiddleware(
  redis: Redis,
  store: SwitchStore,
  board: Switchboard,
  ownLogger: Logger | undefined,
): Middleware {
  const room = createWaitingRoom(redis, BY);
  const running = new Roster<RunningJob>();
  // Held jobs are grouped by engine too, since only their own engine can wake them.
  const engineNames = new WeakMap<Enqueuer, string>();
  let lastEngineName = '';
  let enqueueLogger = ownLogger ?? createLogger();
  let firstRead: Promise<unknown> | undefined;

  board.onChange = (match) => {
    for (const job of running.list()) {
      const entry = match(job.name);
      if (entry === undefined) continue;
      job.requestYield();
      if (!entry.abort || job.signal.aborted) continue;
      const error = errorOf(entry);
      job.abort(error, outcomeOf(entry, error));
      report(ownLogger ?? job.logger, job, entry, 'running');
    }
  };

  function admit(job: OutgoingJob, next: () => Promise<EnqueueResult>): Promise<EnqueueResult> {
    const entry = board.match?.(job.name);
    if (entry?.mode !== 'blackhole') return next();
    report(enqueueLogger, job, entry, 'enqueue');
    return Promise.resolve({ id: job.id, status: 'dropped' });
  }

  function enqueue(job: OutgoingJob, next: () => Promise<EnqueueResult>): Promise<EnqueueResult> {
    if (board.match !== undefined) return admit(job, next);
    // If the switches cannot be read, the job goes in: a worker applies them before it runs.
    firstRead ??= board.ready().catch(() => {});
    return firstRead.then(() => admit(job, next));
  }

  async function stop(job: RunningJob, entry: KillswitchEntry): Promise<Outcome> {
    const group = JSON.stringify([engineNames.get(job.jobs) ?? lastEngineName, job.name]);
    const outcome =
      entry.mode === 'hold' ? await room.park(group, job) : outcomeOf(entry, errorOf(entry));
    report(ownLogger ?? job.logger, job, entry, 'perform');
    return outcome;
  }

  function perform(job: RunningJob, next: () => Promise<Outcome>): Promise<Outcome> {
    if (board.match === undefined) return board.ready().then(() => perform(job, next));
    const entry = board.match(job.name);
    if (entry !== undefined) return stop(job, entry);
    const seat = running.add(job);
    const outcome = next();
    // Beside the job's promise rather than after it, so that the outcome is not delayed.
    void outcome.then(() => running.delete(seat));
    return outcome;
  }

  async function start(host: WorkerHost): Promise<() => Promise<void>> {
    const { engine, logger } = host;
    engineNames.set(host.jobs, engine.name);
    lastEngineName = engine.name;
    enqueueLogger = ownLogger ?? logger;
    const noteNames = (): Promise<void> =>
      store.noteJobNames(host.definitions.map(({ name }) => name)).catch(() => {});
    // In an outage the worker starts, and defers its jobs until the switches have been read.
    await Promise.all([board.ready(), noteNames()]).catch((error: unknown) => {
      if (!isRedisOutage(error)) throw error;
    });

    async function choose(groups: string[]): Promise<string[]> {
      await board.refresh();
      const { match } = board;
      return groups.filter((group) => {
        const [engineName, jobName] = JSON.parse(group);
        return engineName === engine.name && match !== undefined && match(jobName)?.mode !== 'hold';
      });
    }

    const sweep = (): Promise<boolean> =>
      room.release({ choose, wake: (jobs) => engine.wake(jobs) });
    const stopSweeping = startSweeper(redis, { signal: SIGNAL, interval: '1s', sweep, logger });
    const daily = setInterval(noteNames, DAY_MS).unref();
    return () => {
      clearInterval(daily);
      return stopSweeping();
    };
  }

  return { name: BY, control: true, enqueue, perform, start };
}
