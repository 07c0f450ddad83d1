import { withDeadline } from '@sluiceway/core/internal';
import { Collector, type MetricsCollector } from '../collector/collector.js';
import { UNLIMITED } from '../model/budget.js';
import { Metric } from '../model/metric.js';
import { renderPage } from '../model/page.js';

const OWN_METRICS = {
  collector_working: '1 if the rest of this page was made in time and is not empty.',
  collector_rss: "The collector's resident memory in bytes.",
  collector_metrics_total: 'Messages received, the bad ones included.',
  collector_bad_metrics_total: 'Messages that were skipped as bad.',
  collector_sessions_total: 'Requests to /send-metrics that were taken.',
  collector_refused_sessions_total: 'Requests to /send-metrics over the cap on connections.',
  collector_dropped_samples_total: 'Values dropped for the cap on series.',
};

export const OWN_NAMES: readonly string[] = Object.keys(OWN_METRICS);

export function renderOwnMetrics(
  { prefix, context }: Collector,
  values: Record<keyof typeof OWN_METRICS, number>,
): Promise<Buffer[]> {
  const families = Object.entries(values).map(([name, value]) => {
    const type = name.endsWith('_total') ? 'counter' : 'gauge';
    const help = OWN_METRICS[name as keyof typeof OWN_METRICS];
    const metric = new Metric(prefix + name, { type, help }, { ...context, budget: UNLIMITED });
    metric.set(value);
    return metric.family();
  });
  return renderPage(families);
}

async function render(collector: MetricsCollector, signal: AbortSignal): Promise<Buffer[]> {
  if (collector instanceof Collector) return renderPage(collector.families(), signal);
  const text = (await collector.metricsText()).trimEnd();
  return text === '' ? [] : [Buffer.from(`${text}\n`)];
}

/** The collector's page. Rejects, and stops the work, after `timeoutMs`. */
export function renderCollected(collector: MetricsCollector, timeoutMs: number): Promise<Buffer[]> {
  const late = new AbortController();
  return withDeadline(render(collector, late.signal), timeoutMs, () => {
    late.abort(new Error(`It took over ${timeoutMs} ms; raise the timeout.`));
    throw late.signal.reason;
  });
}
