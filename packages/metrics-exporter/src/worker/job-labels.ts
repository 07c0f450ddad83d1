import type { EventChannel } from '@sluiceway/core';
import { checkFunction, createChannel } from '@sluiceway/core/internal';
import type { Middleware, RunningJob } from '@sluiceway/jobs';
import type { MetricLabels } from '../model/labels.js';
import { checkPresetLabels } from '../model/settings.js';

/** Says how to label the delivery that is about to finish. Jobs' own events carry no payload. */
export const jobLabelChannel: EventChannel<{ id: string; read(): MetricLabels }> = createChannel(
  'metrics-exporter:job-labels',
);

/**
 * Middleware that adds labels to a job's metrics. A function is called after each delivery. Every
 * distinct value makes new series, so keep ids and tenants out.
 */
export function metricLabels<Payload>(
  labels: MetricLabels | ((payload: Payload, job: RunningJob<Payload>) => MetricLabels),
): Middleware<Payload> {
  if (typeof labels === 'object') checkPresetLabels(labels, 'metricLabels: labels');
  else checkFunction(labels, 'metricLabels: labels');
  return {
    name: 'metric-labels',
    settle(settled): void {
      const job = settled as RunningJob<Payload>;
      const read = (): MetricLabels =>
        typeof labels === 'function' ? labels(job.payload, job) : labels;
      jobLabelChannel.publish({ id: job.id, read });
    },
  };
}
