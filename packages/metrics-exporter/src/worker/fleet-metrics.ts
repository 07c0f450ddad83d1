import { withDeadline } from '@sluiceway/core/internal';
import { type Engine, jobEvents } from '@sluiceway/jobs';
import { acquireLease, type Lease, type Redis } from '@sluiceway/redis';
import { type Repeater, repeat } from '../model/repeat.js';
import { ENGINE_FIGURES, type Figure, REDIS_FIGURES } from './fleet-figures.js';
import type { Namer } from './naming.js';

export interface FleetOptions {
  /** Default: the engine of the first worker that starts. */
  engine: Engine | undefined;
  /** Without it there is no election, and this process reports. */
  redis: Redis | undefined;
  intervalMs: number;
  groups: { fleet: boolean; redis: boolean };
}

const MIN_LEASE_MS = 10_000;
const READ_MS = 30_000;

/** Gives the function that shows a reading, or with undefined takes the figures off the page. */
function addFigures<Input>(
  namer: Namer,
  figures: readonly Figure<Input>[],
): (input: Input | undefined) => void {
  const shown = figures.flatMap((figure) => {
    // A shared page must not add up what the old reporter and the new one both said.
    const named = namer.add({ type: 'gauge', merge: 'latest', ...figure });
    return named === undefined ? [] : [{ metric: named.metric, read: figure.read }];
  });
  return (input) => {
    for (const { metric, read } of shown) {
      const reading = (input === undefined ? undefined : read(input)) ?? [];
      if (input === undefined || metric.type !== 'summary') metric.removeAll();
      if (typeof reading === 'number') metric.observe(reading);
      else for (const [value, labels] of reading) metric.observe(value, labels);
    }
  };
}

/** Reports the whole fleet's figures while this process is the elected one. Returns its stop. */
export function recordFleet(namer: Namer, options: FleetOptions): () => Promise<void> {
  const { redis, intervalMs, groups } = options;
  const showEngine = groups.fleet ? addFigures(namer, ENGINE_FIGURES) : undefined;
  const showRedis = groups.redis && redis ? addFigures(namer, REDIS_FIGURES) : undefined;
  const onError = (err: unknown): undefined => {
    if (!stopped) namer.set.warn("The fleet's figures could not be read.", { err });
  };
  let lease: Lease | undefined;
  let repeater: Repeater | undefined;
  let stopped = false;

  const leads = (): boolean => !stopped && (redis === undefined || lease?.signal.aborted === false);

  async function elect(engine: Engine): Promise<void> {
    if (redis === undefined || leads()) return;
    const leaseMs = Math.max(2 * intervalMs, MIN_LEASE_MS);
    lease = await acquireLease(redis, `metrics-fleet:${engine.name}`, { lease: leaseMs });
    lease?.signal.addEventListener('abort', () => {
      showEngine?.(undefined);
      showRedis?.(undefined);
    });
    if (stopped) await lease?.release();
  }

  // Old figures would hide an outage, so a reading that fails leaves none.
  async function refresh<Input>(
    show: ((input: Input | undefined) => void) | undefined,
    read: () => Promise<Input>,
  ): Promise<void> {
    if (show === undefined || !leads()) return;
    const input = await withDeadline(read(), READ_MS, () => onError('No answer.')).catch(onError);
    show(leads() ? input : undefined);
  }

  async function report(engine: Engine): Promise<void> {
    await elect(engine);
    await Promise.all([
      refresh(showEngine, async () => {
        const [stats, processes] = await Promise.all([
          engine.admin.stats(),
          engine.admin.processes(),
        ]);
        return { ...stats, processes: processes.length };
      }),
      refresh(showRedis, () => (redis as Redis).command<string>('INFO')),
    ]);
  }

  function start(engine: Engine): void {
    if (showEngine === undefined && showRedis === undefined) return;
    repeater ??= repeat(intervalMs, () => report(engine), onError);
  }

  const unsubscribe = jobEvents.workerStarted.subscribe(({ engine }) => start(engine));
  if (options.engine !== undefined) start(options.engine);
  return async () => {
    stopped = true;
    unsubscribe();
    void repeater?.stop();
    await lease?.release();
  };
}
