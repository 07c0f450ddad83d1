import type { Engine, EngineWorker, JobRef } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { createAdmin } from './admin/admin.js';
import { Moves, parkedField } from './moves.js';
import { Producer } from './producer.js';
import { createStore, type RedisEngineOptions, type Store } from './store.js';
import { RedisWorker } from './worker.js';

const WAKES_PER_CALL = 500;

/** `onSent` is told the queues of a call that is on its way, ahead of any later call. */
async function wake(
  store: Store,
  jobs: JobRef[],
  onSent: (queues: Set<string>) => void,
): Promise<boolean[]> {
  const results: boolean[] = [];
  for (let from = 0; from < jobs.length; from += WAKES_PER_CALL) {
    const moves = new Moves(store);
    const some = jobs.slice(from, from + WAKES_PER_CALL);
    for (const job of some) moves.wake(parkedField(job), job.queue);
    const moving = moves.run();
    onSent(new Set(some.map(({ queue }) => queue)));
    results.push(...(await moving));
  }
  return results;
}

/** An engine on Sidekiq's Redis layout, with reliable fetch. The connection stays yours to close. */
export function redisEngine(redis: Redis, options: RedisEngineOptions = {}): Engine {
  const store = createStore(redis, options);
  const workers = new Set<RedisWorker>();
  const onSent = (queues: Set<string>): void => {
    for (const worker of workers) worker.expect(queues);
  };
  const producer = new Producer(store, onSent);
  return {
    name: 'redis',
    connection: redis,
    admin: createAdmin(store),
    enqueue: (jobs) => producer.enqueue(jobs),
    async work(workOptions, runner): Promise<EngineWorker> {
      const worker = new RedisWorker(store, workOptions, runner);
      await worker.start();
      workers.add(worker);
      worker.halted.addEventListener('abort', () => workers.delete(worker));
      return worker;
    },
    wake: (jobs) => wake(store, jobs, onSent),
    close: () => producer.close(),
  };
}
