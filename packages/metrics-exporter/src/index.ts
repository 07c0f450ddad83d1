export type { MetricsClientOptions } from './client/client-settings.js';
export { createLocalMetricsClient, createMetricsClient } from './client/create-client.js';
export type { MetricsClient } from './client/metrics-client.js';
export {
  createMetricsCollector,
  type MetricsCollector,
  type MetricsCollectorOptions,
} from './collector/collector.js';
export {
  defineInstrumentation,
  type Instrumentation,
  type InstrumentationOptions,
  type InstrumentationReading,
} from './collector/instrumentation.js';
export {
  defineTypeCollector,
  type MetricMessage,
  type TypeCollector,
} from './collector/type-collector.js';
export {
  createHttpMetrics,
  type HttpMetrics,
  type HttpMetricsOptions,
  type MeasuredRequest,
} from './http/http-metrics.js';
export { type PoolMetricsOptions, watchPools } from './http/pool-metrics.js';
export type { MetricDefinition, MetricRecorder } from './model/definition.js';
export type { MetricLabels } from './model/labels.js';
export type { GaugeMerge } from './model/page.js';
export {
  createPushgateway,
  type MetricsPushgateway,
  type PushgatewayOptions,
} from './registry/pushgateway.js';
export {
  createMetricsHandler,
  type MetricsHandler,
  type MetricsServer,
  type MetricsSource,
  renderMetrics,
  type ServeMetricsOptions,
  serveMetrics,
} from './registry/scrape.js';
export { type CollectorServer, startCollectorServer } from './server/collector-server.js';
export type { CollectorServerOptions } from './server/collector-settings.js';
export type { SharedMetricsPlace } from './shared/open-store.js';
export {
  type MetricsShare,
  type ShareMetricsOptions,
  shareMetrics,
} from './shared/share-metrics.js';
export { metricLabels } from './worker/job-labels.js';
export type { MetricsNaming } from './worker/naming.js';
export {
  type MetricsGroup,
  startMetrics,
  type WorkerMetrics,
  type WorkerMetricsOptions,
} from './worker/start-metrics.js';
