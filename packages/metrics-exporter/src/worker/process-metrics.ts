import { hostname } from 'node:os';
import { constants, monitorEventLoopDelay, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';
import { jobEvents, type WorkerEvent } from '@sluiceway/jobs';
import type { MetricLabels } from '../model/labels.js';
import type { NamedDefinition, Namer } from './naming.js';

const DELAY_RESOLUTION_MS = 10;
const GC_KINDS = new Map([
  [constants.NODE_PERFORMANCE_GC_MAJOR, 'major'],
  [constants.NODE_PERFORMANCE_GC_MINOR, 'minor'],
  [constants.NODE_PERFORMANCE_GC_INCREMENTAL, 'incremental'],
]);

/** What prometheus_exporter puts on a process's metrics. */
function exporterLabels(): MetricLabels {
  return { type: 'sidekiq', pid: process.pid, hostname: hostname() };
}

/** Adds a metric whose one value is read at each scrape. */
function addReading(namer: Namer, definition: NamedDefinition, read: () => number): void {
  const named = namer.add(definition, (metric) => {
    metric.set(read(), named?.naming === 'prometheus_exporter' ? exporterLabels() : {});
  });
}

function recordWorkers(namer: Namer): (() => void)[] {
  const workers = new Map<string, WorkerEvent>();
  const add = (definition: NamedDefinition, read: (worker: WorkerEvent) => number): void => {
    const named = namer.add(definition, (metric) => {
      metric.removeAll();
      if (named?.naming !== 'prometheus_exporter') {
        metric.set([...workers.values()].reduce((sum, worker) => sum + read(worker), 0));
        return;
      }
      for (const worker of workers.values()) {
        const queues = worker.queues.toSorted().join(',');
        metric.set(read(worker), { queues, hostname: hostname(), identity: worker.id });
      }
    });
  };
  add(
    {
      name: 'worker_busy_jobs',
      prometheus_exporter: 'sidekiq_process_busy',
      type: 'gauge',
      help: 'Jobs that this process holds.',
    },
    (worker) => worker.busy(),
  );
  add(
    {
      name: 'worker_concurrency',
      prometheus_exporter: 'sidekiq_process_concurrency',
      type: 'gauge',
      help: 'Jobs that this process can hold.',
    },
    (worker) => worker.concurrency,
  );
  return [
    jobEvents.workerStarted.subscribe((worker) => void workers.set(worker.id, worker)),
    jobEvents.workerStopped.subscribe((worker) => void workers.delete(worker.id)),
  ];
}

function recordResources(namer: Namer): void {
  addReading(
    namer,
    {
      name: 'process_resident_memory_bytes',
      prometheus_exporter: 'rss',
      'sidekiq-prometheus': 'sidekiq_rss',
      type: 'gauge',
      help: 'Resident memory in bytes.',
    },
    () => process.memoryUsage.rss(),
  );
  addReading(
    namer,
    {
      name: 'process_heap_used_bytes',
      prometheus_exporter: 'v8_used_heap_size',
      type: 'gauge',
      help: "The used part of V8's heap in bytes.",
    },
    () => getHeapStatistics().used_heap_size,
  );
  addReading(
    namer,
    { name: 'process_cpu_seconds_total', type: 'counter', help: 'User and system CPU time.' },
    () => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    },
  );
}

function recordGarbageCollection(namer: Namer): () => void {
  const zero = [...GC_KINDS.values()].map((kind) => ({ kind }));
  const add = (name: string, help: string): ReturnType<Namer['add']> =>
    namer.add({ name, type: 'counter', help, zero });
  const runs = add('process_gc_runs_total', 'Garbage collections.')?.metric;
  const time = add('process_gc_seconds_total', 'Time in garbage collection.')?.metric;
  for (const kind of ['major', 'minor']) {
    const definition: NamedDefinition = {
      prometheus_exporter: `${kind}_gc_ops_total`,
      'sidekiq-prometheus': `sidekiq_${kind}_gc_count`,
      type: 'counter',
      help: `Garbage collections of the ${kind} kind.`,
      // With a pid among its labels, a shared total would keep a series for every past process.
      merge: namer.naming === 'prometheus_exporter' ? 'process' : undefined,
    };
    addReading(namer, definition, () => runs?.series({ kind }).value ?? 0);
  }
  const observer = new PerformanceObserver((list) => {
    for (const entry of list.getEntries()) {
      const kind = GC_KINDS.get((entry as { detail?: { kind: number } }).detail?.kind ?? 0);
      if (kind === undefined) continue;
      runs?.increment(1, { kind });
      time?.increment(entry.duration / 1000, { kind });
    }
  });
  observer.observe({ entryTypes: ['gc'] });
  return () => observer.disconnect();
}

function recordEventLoop(namer: Namer, intervalMs: number): () => void {
  const delays = monitorEventLoopDelay({ resolution: DELAY_RESOLUTION_MS });
  const statistics: [name: string, what: string, read: () => number][] = [
    ['p50', 'median', () => delays.percentile(50)],
    ['p99', '99th percentile', () => delays.percentile(99)],
    ['max', 'longest', () => delays.max],
  ];
  const updates = statistics.map(([name, what, read]) => {
    const named = namer.add({
      name: `process_event_loop_delay_${name}_seconds`,
      type: 'gauge',
      help: `The event loop's delay in the last interval: the ${what}.`,
      zero: [{}],
    });
    // The monitor measures from tick to tick, its own period included.
    return () => named?.metric.set(Math.max(read() / 1e6 - DELAY_RESOLUTION_MS, 0) / 1000);
  });
  delays.enable();
  // On a timer, so that a second scraper cannot take a stall away from the first.
  const timer = setInterval(() => {
    // After a stall, let the monitor's own overdue tick come first.
    setImmediate(() => {
      if (delays.count === 0) return;
      for (const update of updates) update();
      delays.reset();
    }).unref();
  }, intervalMs).unref();
  return () => {
    clearInterval(timer);
    delays.disable();
  };
}

/** Adds to `stops` as it goes, so that a failure half-way leaves nothing running. */
export function recordProcess(namer: Namer, intervalMs: number, stops: (() => unknown)[]): void {
  recordResources(namer);
  stops.push(...recordWorkers(namer));
  stops.push(recordGarbageCollection(namer));
  stops.push(recordEventLoop(namer, intervalMs));
}
