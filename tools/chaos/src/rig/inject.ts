import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '@sluiceway/harness';
import type { Recorder } from '../history.js';
import { createRandom } from '../random.js';
import type { Fault, FaultKind } from '../schedule.js';
import type { EngineName } from '../terms.js';
import type { Databases } from './databases.js';
import type { RedisPair } from './redis-pair.js';
import type { WorkerHost } from './worker-host.js';

export interface Rig {
  engine: EngineName;
  redis: RedisPair;
  databases: Databases;
  hosts: WorkerHost[];
  record: Recorder;
}

/** Faults overlap, but those of one `target` take turns. */
interface Strike {
  target: string;
  run(): unknown;
  /** It counts only once `run` resolves, which is when a request springs the trap. */
  isTrap?: boolean;
}

// Text in the requests whose replies are dropped, so that rare scripts are hit too.
const MARKERS: Record<EngineName, string[]> = {
  redis: ['evalsha', 'receipts:', 'running:', ':parked', '{batches}', '{runs}', ':limit:v1:'],
  bullmq: ['evalsha', ':delayed', ':active', '}:id', '{batches}', '{runs}', ':limit:v1:'],
};
const AMBUSH_MS = 1_000;
// BullMQ times its delays by the workers' clocks, so a run must wait out whatever the skew is.
const SKEWS_MS: Record<EngineName, number[]> = {
  redis: [-3_600_000, -5_000, 5_000, 3_600_000],
  bullmq: [-5_000, -2_000, 2_000, 5_000],
};

function aim({ engine, redis, databases, hosts }: Rig, { kind, lengthMs, seed }: Fault): Strike {
  const random = createRandom(seed);
  const host = random.pick(hosts);
  const { dialect, server, proxy } = random.pick(databases.servers);
  const onHost = (run: () => unknown): Strike => ({ target: host.name, run });
  const onRedis = (run: () => unknown): Strike => ({ target: 'redis', run });
  const marker = random.pick(MARKERS[engine]);
  // Chance alone seldom hits the instant between one step in Redis and the next.
  const midStep = (): Promise<unknown> =>
    Promise.race([host.proxy.dropReplyTo(marker), delay(random.pick([0, AMBUSH_MS]))]);
  const strikes: Record<FaultKind, Strike> = {
    'kill-worker': onHost(async () => {
      await midStep();
      await host.kill();
      await host.start();
    }),
    'freeze-worker': onHost(() => midStep().then(() => host.freeze(lengthMs))),
    'partition-worker': onHost(() => midStep().then(() => host.partition(lengthMs))),
    'skew-clock': {
      target: `${host.name} clock`,
      run: () => host.skew(random.pick(SKEWS_MS[engine]), lengthMs),
    },
    'cut-connections': random.pick([
      { target: `${host.name} connections`, run: () => host.proxy.cut() },
      { target: 'all connections', run: () => hosts.map((each) => each.proxy.cut()) },
      { target: `${dialect} connections`, run: () => proxy.cut() },
    ]),
    'drop-reply': {
      target: `${host.name} ${marker}`,
      run: () => host.proxy.dropReplyTo(marker),
      isTrap: true,
    },
    'drop-commit-reply': { target: dialect, run: () => proxy.dropReplyTo('commit'), isTrap: true },
    'flush-scripts': onRedis(() => eventually(() => redis.primary.client.script('FLUSH'))),
    'restart-redis': onRedis(() => redis.restart(lengthMs)),
    'wipe-redis': onRedis(() => redis.wipe(lengthMs)),
    'fail-over': onRedis(() => redis.failOver(lengthMs)),
    'switch-over': onRedis(() => redis.switchOver()),
    'restart-database': {
      target: dialect,
      async run(): Promise<void> {
        await server.stop();
        await delay(lengthMs);
        await server.start();
      },
    },
  };
  return strikes[kind];
}

/** Carries out the faults in order, and resolves once everything that they broke is back. */
export async function inject(rig: Rig, faults: Fault[]): Promise<void> {
  const underWay = new Map<string, Promise<unknown>>();
  for (const fault of faults) {
    await delay(fault.gapMs);
    const { target, run, isTrap } = aim(rig, fault);
    const count = (): void => rig.record({ type: 'fault', kind: fault.kind, target });
    if (isTrap) {
      void Promise.resolve(run()).then(count);
      continue;
    }
    await underWay.get(target);
    count();
    const running = Promise.resolve(run());
    // Its failure is thrown where it is awaited.
    running.catch(() => {});
    underWay.set(target, running);
  }
  await Promise.all(underWay.values());
}
