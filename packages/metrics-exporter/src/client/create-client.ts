import { checkFunction, checkOptions } from '@sluiceway/core/internal';
import type { MetricsCollector } from '../collector/collector.js';
import { checkPresetLabels } from '../model/settings.js';
import { createWarn } from '../model/warnings.js';
import { type MetricsClientOptions, resolveClientSettings } from './client-settings.js';
import { buildClient, type MetricsClient } from './metrics-client.js';
import { createOutbox } from './outbox.js';

/** A client of `sluiceway exporter` or of Ruby's prometheus_exporter. It connects when it sends. */
export function createMetricsClient(options: MetricsClientOptions = {}): MetricsClient {
  const settings = resolveClientSettings(options);
  const labels = checkPresetLabels(options.labels, 'createMetricsClient: labels');
  const warn = createWarn(options.logger);
  return buildClient(labels, warn, (drop) => createOutbox(settings, drop, warn));
}

/** A client that hands each message at once to a collector in the same process. */
export function createLocalMetricsClient(
  collector: Pick<MetricsCollector, 'process'>,
  options: Pick<MetricsClientOptions, 'labels' | 'logger'> = {},
): MetricsClient {
  checkFunction(collector?.process, 'createLocalMetricsClient: collector.process');
  checkOptions(options, 'createLocalMetricsClient', ['labels', 'logger']);
  const labels = checkPresetLabels(options.labels, 'createLocalMetricsClient: labels');
  return buildClient(labels, createWarn(options.logger), () => ({
    take: (text) => collector.process(text),
    flush: async () => {},
    close: async () => {},
  }));
}
