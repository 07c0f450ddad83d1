import { checkInteger } from '@sluiceway/core/internal';
import type {
  EngineAdmin,
  EngineStats,
  JobHandle,
  JobPage,
  JobQuery,
  JobState,
  ProcessInfo,
  StoredJob,
} from '../engine-admin.js';
import { byTime, byTurn, type Entry, type MemoryStore, type Place } from './store.js';

export function placesIn(store: MemoryStore, state: Place['state']): Place[] {
  if (state === 'dead') return [...store.dead].map((entry) => entry.place as Place).reverse();
  return [...store.unfinished.values()]
    .map((entry) => entry.place as Place)
    .filter((place) => place.state === state)
    .sort(state === 'waiting' ? byTurn : byTime);
}

function toStoredJob({ entry, state, at }: Place): StoredJob {
  const { id, name, queue, payload } = entry.job;
  const { failures, error } = entry;
  return {
    ...{ id, name, queue, payload, failures, at },
    state: state as JobState,
    meta: JSON.parse(entry.metaJson),
    ...(error && { error: { name: error.name, message: error.message, stack: error.stack } }),
  };
}

function statsOf(store: MemoryStore): EngineStats {
  const count = (state: Place['state']): number => placesIn(store, state).length;
  const waiting = placesIn(store, 'waiting');
  const queues = [...new Set([...store.queues.keys(), ...store.paused])].sort().map((name) => ({
    name,
    waiting: waiting.filter((place) => place.entry.job.queue === name).length,
    latencyMs: Math.max(0, store.now() - (store.next(name)?.at ?? Number.POSITIVE_INFINITY)),
    paused: store.paused.has(name),
  }));
  return {
    waiting: waiting.length,
    scheduled: count('scheduled'),
    retrying: count('retrying'),
    parked: count('parked'),
    dead: store.dead.size,
    running: count('running'),
    processed: store.processed,
    failed: store.failed,
    queues,
  };
}

function pageOf(store: MemoryStore, query: JobQuery): JobPage {
  const start = Number(query.cursor ?? 0);
  const end = start + checkInteger(query.limit ?? 25, 'list: limit', 1, 1_000);
  const search = query.search?.toLowerCase() ?? '';
  const found = placesIn(store, query.state).filter(({ entry: { job, error } }) => {
    const text = [job.name, job.id, job.payloadJson, error].join('\n').toLowerCase();
    return (query.queue ?? job.queue) === job.queue && text.includes(search);
  });
  const jobs = found.slice(start, end).map(toStoredJob);
  return end < found.length ? { jobs, cursor: String(end) } : { jobs };
}

export function memoryAdmin(
  store: MemoryStore,
  processes: () => ProcessInfo[],
  onResume: () => void,
): EngineAdmin {
  function find({ id, state }: JobHandle): Entry | undefined {
    const entry =
      state === 'dead'
        ? [...store.dead].find(({ job }) => job.id === id)
        : store.unfinished.get(id);
    return entry?.place?.state === state ? entry : undefined;
  }

  function moveAll(handles: JobHandle[], state: 'waiting' | 'gone'): number {
    let moved = 0;
    for (const handle of handles) {
      const entry = handle.state === state ? undefined : find(handle);
      // A dead job's id may have been given to a new job since.
      if (!entry || (state === 'waiting' && (store.unfinished.get(handle.id) ?? entry) !== entry))
        continue;
      store.move(entry, state);
      moved++;
    }
    return moved;
  }

  return {
    stats: async () => statsOf(store),
    list: async (query) => pageOf(store, query),
    retry: async (handles) => moveAll(handles, 'waiting'),
    delete: async (handles) => moveAll(handles, 'gone'),
    processes: async () => processes(),
    pause: async (queue) => void store.paused.add(queue),
    async resume(queue: string): Promise<void> {
      store.paused.delete(queue);
      onResume();
    },
  };
}
