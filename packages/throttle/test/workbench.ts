import { deferred, eventually, type RedisServer, startRedis } from '@sluiceway/harness';
import { testEngine } from '@sluiceway/harness/engines';
import { type AnyJobDefinition, createJobs, type JobsOptions, jobEvents } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import { afterAll, afterEach, beforeAll, expect } from 'vitest';

const silent = { debug() {}, info() {}, warn() {}, error() {} };

/** One server for the file; for each test, an empty database and clean-up of what it opened. */
export function useWorkbench() {
  let server: RedisServer;
  const cleanUps: (() => unknown)[] = [];
  beforeAll(async () => {
    server = await startRedis();
  });
  afterAll(() => server.stop());
  afterEach(async () => {
    for (const cleanUp of cleanUps.splice(0).reverse()) await cleanUp();
    await server.client.flushall();
  });

  function connect(options: Parameters<typeof createRedis>[0] = {}) {
    const redis = createRedis({ url: server.url, ...options });
    cleanUps.push(() => redis.close());
    return redis;
  }

  async function open(definitions: AnyJobDefinition[], options: Partial<JobsOptions> = {}) {
    const engine = options.engine ?? (await testEngine(connect(), server.url));
    const jobs = createJobs({ logger: silent, ...options, engine, jobs: definitions });
    cleanUps.push(() => jobs.close({ timeout: 100 }));
    const parked = (count: number) =>
      eventually(async () => expect((await engine.admin.stats()).parked).toBe(count));
    return Object.assign(jobs, { parked });
  }

  function record<Event>(channel: { subscribe(listener: (event: Event) => void): () => void }) {
    const events: Event[] = [];
    cleanUps.push(channel.subscribe((event) => events.push(event)));
    return events;
  }

  /** A `perform` whose runs end when the test says so. */
  function createRuns() {
    const started: string[] = [];
    const running = new Map<string, { resolve(): void }>();
    let isOpen = false;
    const runs = {
      started,
      peak: 0,
      async perform({ id }: { id: string; tenant?: string }) {
        const end = deferred();
        started.push(id);
        running.set(id, end);
        runs.peak = Math.max(runs.peak, running.size);
        if (!isOpen) await end.promise;
        running.delete(id);
      },
      until: (count: number) => eventually(() => started.length >= count),
      finish: (id: string) => running.get(id)!.resolve(),
      finishAll() {
        isOpen = true;
        for (const end of running.values()) end.resolve();
      },
    };
    cleanUps.push(runs.finishAll);
    return runs;
  }

  return {
    get server() {
      return server;
    },
    connect,
    open,
    record,
    createRuns,
    onEnd: (cleanUp: () => unknown) => cleanUps.push(cleanUp),
    outcomes: () => record(jobEvents.finished),
    limitKeys: async () =>
      (await server.client.keys('*:limit:*')).filter((key) => !key.includes(':receipt:')),
  };
}

export const payloads = (prefix: string, count: number) =>
  Array.from({ length: count }, (_, index) => ({ id: `${prefix}${index}`, tenant: prefix }));
