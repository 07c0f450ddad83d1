import type { Duration, Logger } from '@sluiceway/core';
import { checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { MetricLabels } from '../model/labels.js';
import { toTimerMs } from '../model/settings.js';
import { COLLECTOR_PORT, MAX_MESSAGE_BYTES } from '../server/collector-settings.js';
import {
  basicAuth,
  checkTlsOptions,
  type MetricsCredentials,
  type MetricsTlsOptions,
} from './credentials.js';

export interface MetricsClientOptions {
  /** Default: `PROMETHEUS_EXPORTER_HOST`, or `'localhost'`. */
  host?: string;
  /** Default: `PROMETHEUS_EXPORTER_PORT`, or 9394. */
  port?: number;
  /** Added to every message. A message's own labels win. */
  labels?: MetricLabels;
  /** `{}` turns TLS on with the system's authorities. Default: plain TCP. */
  tls?: MetricsTlsOptions;
  /** For a collector that guards sending. */
  auth?: MetricsCredentials;
  /** How long messages gather into a batch, and the wait after a failure. Default 500 ms. */
  interval?: Duration;
  /** For one batch, from connecting to the answer. Default 10 s. */
  timeout?: Duration;
  /** Messages that may wait. One more drops the oldest. Default 10,000. */
  maxQueued?: number;
  /** A larger message is dropped. Default 65,536, the most that Ruby's server takes. */
  maxMessageBytes?: number;
  /** Default: warnings on standard error. */
  logger?: Logger;
}

export interface ClientSettings {
  host: string;
  port: number;
  tls: MetricsTlsOptions | undefined;
  authorization: string | undefined;
  intervalMs: number;
  timeoutMs: number;
  maxQueued: number;
  maxMessageBytes: number;
}

const OWNER = 'createMetricsClient';
const OPTIONS = 'host port labels tls auth interval timeout maxQueued maxMessageBytes logger';

function resolvePort(port: number | undefined, variable: string | undefined): number {
  if (port !== undefined || !variable) {
    return checkInteger(port ?? COLLECTOR_PORT, `${OWNER}: port`, 1, 65_535);
  }
  // Kubernetes sets this variable to tcp://address:port beside a service named prometheus-exporter.
  const digits = /^(?:tcp:\/\/.+:)?(\d+)$/.exec(variable.trim())?.[1];
  return checkInteger(digits ? Number(digits) : variable, 'PROMETHEUS_EXPORTER_PORT', 1, 65_535);
}

export function resolveClientSettings(
  options: MetricsClientOptions,
  env: NodeJS.ProcessEnv = process.env,
): ClientSettings {
  checkOptions(options, OWNER, OPTIONS.split(' '));
  checkTlsOptions(options.tls, OWNER);
  const { maxQueued = 10_000, maxMessageBytes = MAX_MESSAGE_BYTES } = options;
  const host = options.host ?? (env.PROMETHEUS_EXPORTER_HOST?.trim() || 'localhost');
  if (typeof host !== 'string' || !/^[\w.:%-]+$/.test(host)) {
    const setting = options.host === undefined ? 'PROMETHEUS_EXPORTER_HOST' : `${OWNER}: host`;
    const shown = String(host).replace(/[^/]*@/s, '***@');
    throw invalidSetting(setting, shown, 'use a host name or an address, not a URL');
  }
  return {
    host,
    port: resolvePort(options.port, env.PROMETHEUS_EXPORTER_PORT),
    tls: options.tls,
    authorization: basicAuth(options.auth, OWNER),
    intervalMs: toTimerMs(options.interval ?? 500, `${OWNER}: interval`),
    timeoutMs: toTimerMs(options.timeout ?? '10s', `${OWNER}: timeout`),
    maxQueued: checkInteger(maxQueued, `${OWNER}: maxQueued`, 1),
    maxMessageBytes: checkInteger(maxMessageBytes, `${OWNER}: maxMessageBytes`, 1),
  };
}
