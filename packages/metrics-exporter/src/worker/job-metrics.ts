import { type AnyJobDefinition, type JobFinishedEvent, jobEvents } from '@sluiceway/jobs';
import { type MetricLabels, toTextLabels } from '../model/labels.js';
import type { Series } from '../model/series.js';
import { jobLabelChannel } from './job-labels.js';
import { endingOf, JOB_RULES, type JobRule } from './job-rules.js';
import type { NamedMetric, Namer } from './naming.js';

/** A job, a queue and any labels of the job's own. */
export interface JobLabelSet {
  name: string;
  /** Default `'default'`. */
  queue?: string;
  labels?: MetricLabels;
}

type Bound = JobRule & NamedMetric;

interface Cell {
  series: Series;
  of: JobRule['of'];
}

function labelsFor({ naming }: Bound, job: JobLabelSet): MetricLabels {
  // Prometheus gives the name `job` to the scrape's target.
  const jobLabel = naming === 'sidekiq-prometheus' ? 'class' : 'job_name';
  return { [jobLabel]: job.name, queue: job.queue ?? 'default', ...job.labels };
}

/** Counts every delivery in this process. Returns the functions that stop it. */
export function recordJobs(
  namer: Namer,
  definitions: readonly AnyJobDefinition[],
  zeroed: readonly JobLabelSet[],
): (() => void)[] {
  const rules = JOB_RULES.flatMap((rule): Bound[] => {
    const named = namer.add(rule);
    if (named === undefined) return [];
    const isLabelled = (rule.labelledIn ?? named.naming) === named.naming;
    return [{ ...rule, ...named, labels: isLabelled ? rule.labels : undefined }];
  });
  /** The series of a plain success, by job and queue, so that the common case builds no labels. */
  const successes = new Map<string, Map<string, Cell[]>>();
  const ownLabels = new Map<string, MetricLabels>();

  // A counter that first appears at 1 shows no increase, and so raises no alert.
  function zero(job: JobLabelSet): void {
    for (const rule of rules) {
      if (rule.labels === undefined) rule.metric.series(labelsFor(rule, job));
    }
  }

  function cellsFor(event: JobFinishedEvent, labels: MetricLabels | undefined): Cell[] {
    const { name, queue } = event;
    const job = { name, queue, labels };
    const ending = endingOf(event);
    const matching = rules.filter((rule) => rule.when(ending, event, rule.naming));
    const cells = matching.map((rule) => ({
      series: rule.metric.series({ ...labelsFor(rule, job), ...rule.labels?.(event) }),
      of: rule.of,
    }));
    if (!matching.every(({ metric }, at) => metric.shows((cells[at] as Cell).series))) return cells;
    if (cells.some(({ series, of }) => of === undefined && series.value === 0)) zero(job);
    if (ending === 'succeeded' && event.started && labels === undefined) {
      successes.set(name, (successes.get(name) ?? new Map()).set(queue, cells));
    }
    return cells;
  }

  function record(event: JobFinishedEvent): void {
    const labels = ownLabels.size === 0 ? undefined : ownLabels.get(event.id);
    if (labels !== undefined) ownLabels.delete(event.id);
    const isPlain = labels === undefined && event.outcome.type === 'done' && event.started;
    const known = isPlain ? successes.get(event.name)?.get(event.queue) : undefined;
    for (const { series, of } of known ?? cellsFor(event, labels)) {
      series.add(of === undefined ? 1 : event[of] / 1000);
    }
  }

  // A job whose labels are faulty is still counted, without them.
  function noteLabels({ id, read }: { id: string; read(): MetricLabels }): void {
    const { le: _le, quantile: _quantile, ...labels } = toTextLabels(read());
    ownLabels.set(id, { ...ownLabels.get(id), ...labels });
  }

  for (const job of zeroed) zero(job);
  return [
    jobEvents.finished.subscribe((event) => namer.set.guard(record, event)),
    jobLabelChannel.subscribe((event) => namer.set.guard(noteLabels, event)),
    jobEvents.workerStarted.subscribe(({ queues }) => {
      for (const { name, queue = 'default' } of definitions) {
        if (typeof queue === 'string' && queues.includes(queue)) zero({ name, queue });
      }
    }),
  ];
}
