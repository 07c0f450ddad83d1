import type { Engine } from '../engine.js';
import { memoryAdmin } from './admin.js';
import { MemoryStore } from './store.js';
import { MemoryWorker } from './worker.js';

/** The memory engine on a given clock, with its store, for the test helpers to drive by hand. */
export function openMemory(now: () => number): { engine: Engine; store: MemoryStore } {
  const workers = new Set<MemoryWorker>();
  const poke = (): void => {
    for (const worker of workers) worker.poke();
  };
  const store = new MemoryStore(now, poke);
  const engine: Engine = {
    name: 'memory',
    admin: memoryAdmin(store, () => [...workers].map((worker) => worker.describe()), poke),
    enqueue: async (jobs) => jobs.map((job) => store.add(job)),
    wake: async (jobs) => jobs.map(({ id }) => store.wake(id)),
    async work(options, runner): Promise<MemoryWorker> {
      const worker = new MemoryWorker(store, options, runner, () => workers.delete(worker));
      workers.add(worker);
      worker.poke();
      return worker;
    },
    close: async () => {},
  };
  return { engine, store };
}

/** An engine in this process's memory, for tests and scripts. Its jobs end with the process. */
export function memoryEngine(): Engine {
  return openMemory(() => Date.now()).engine;
}
