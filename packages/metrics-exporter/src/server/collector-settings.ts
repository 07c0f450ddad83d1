import { createSecureContext } from 'node:tls';
import { type Duration, SluicewayError } from '@sluiceway/core';
import {
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  invalidSetting,
  toError,
} from '@sluiceway/core/internal';
import {
  COLLECTOR_OPTIONS,
  type MetricsCollector,
  type MetricsCollectorOptions,
} from '../collector/collector.js';
import { toTimerMs } from '../model/settings.js';
import { type Address, type ListenOptions, resolveAddress } from './listen.js';

export interface CollectorServerOptions extends MetricsCollectorOptions, ListenOptions {
  /** Default 9394. 0 takes any free port. */
  port?: number;
  /** In place of the built-in collector. */
  collector?: MetricsCollector;
  /** For making the page. After it, a scrape gets only the collector's own metrics. Default 2 s. */
  timeout?: Duration;
  /** Basic auth for `/metrics`, from an htpasswd file. With `send`, for `/send-metrics` too. */
  auth?: { file: string; realm?: string; send?: boolean };
  /** In PEM. Default: plain HTTP. */
  tls?: { cert: string | Buffer; key: string | Buffer };
  /** Default 65,536. */
  maxMessageBytes?: number;
  /** Senders at once. One more is answered 503. Default 1,000. */
  maxConnections?: number;
}

export interface CollectorSettings {
  address: Address;
  timeoutMs: number;
  realm: string;
  maxMessageBytes: number;
  maxConnections: number;
}

export const COLLECTOR_PORT = 9394;
export const MAX_MESSAGE_BYTES = 65_536;
export const OWNER = 'The collector';

const SERVER_OPTIONS = 'port host collector timeout auth tls maxMessageBytes maxConnections';

function checkTls(tls: NonNullable<CollectorServerOptions['tls']>): void {
  checkOptions(tls, `${OWNER}: tls`, ['cert', 'key']);
  try {
    if (!tls.cert?.length || !tls.key?.length) throw new Error('one of the two is missing');
    createSecureContext(tls);
  } catch (error) {
    throw new SluicewayError(
      'SETTING_INVALID',
      `${OWNER}: the TLS certificate and key are unusable (${toError(error).message}); give a matching pair in PEM.`,
    );
  }
}

export function resolveCollectorSettings(options: CollectorServerOptions): CollectorSettings {
  checkOptions(options, OWNER, [...COLLECTOR_OPTIONS, ...SERVER_OPTIONS.split(' ')]);
  const { auth, tls, collector, maxMessageBytes = MAX_MESSAGE_BYTES } = options;
  if (auth !== undefined) {
    checkOptions(auth, `${OWNER}: auth`, ['file', 'realm', 'send']);
    checkName(auth.file, `${OWNER}: auth.file`);
  }
  const realm = auth?.realm ?? 'Prometheus Exporter';
  if (typeof realm !== 'string' || !/^[ -~]*$/.test(realm)) {
    throw invalidSetting(`${OWNER}: realm`, realm, 'use printable ASCII');
  }
  if (tls !== undefined) checkTls(tls);
  if (collector !== undefined) {
    checkFunction(collector?.process, `${OWNER}: collector.process`);
    checkFunction(collector.metricsText, `${OWNER}: collector.metricsText`);
    if (options.typeCollectors?.length) {
      const message = `${OWNER}: a custom collector takes no type collectors; give one or the other.`;
      throw new SluicewayError('SETTING_INVALID', message);
    }
  }
  return {
    address: resolveAddress(options, COLLECTOR_PORT, OWNER),
    timeoutMs: toTimerMs(options.timeout ?? '2s', `${OWNER}: timeout`),
    realm,
    maxMessageBytes: checkInteger(maxMessageBytes, `${OWNER}: maxMessageBytes`, 64, 2 ** 24),
    maxConnections: checkInteger(options.maxConnections ?? 1000, `${OWNER}: maxConnections`, 1),
  };
}
