import type { Engine, EngineWorker } from '@sluiceway/jobs';
import type { Redis } from '@sluiceway/redis';
import { createAdmin } from './admin/admin.js';
import { Producer } from './producer.js';
import { createStore, type RedisEngineOptions } from './store.js';
import { wake } from './wake.js';
import { RedisWorker } from './worker.js';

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
    wake: (jobs) => wake(store, jobs, [...workers]),
    close: () => producer.close(),
  };
}
