import { readFile } from 'node:fs/promises';
import { SluicewayError } from '@sluiceway/core';
import { checkInteger, invalidSetting, toError } from '@sluiceway/core/internal';
import type { Command } from 'commander';
import { checkPrefix, checkPresetLabels, toTimerMs } from '../model/settings.js';
import {
  COLLECTOR_PORT,
  type CollectorServerOptions,
  MAX_MESSAGE_BYTES,
} from '../server/collector-settings.js';
import { createExporterLog } from './exporter-log.js';
import { loadCollector, loadTypeCollectors } from './load-collectors.js';

export interface ExporterFlags {
  port: string;
  bind: string;
  timeout: string;
  prefix: string;
  label?: string;
  histogram?: boolean;
  collector?: string;
  typeCollector?: string[];
  auth?: string;
  authSend?: boolean;
  realm?: string;
  tlsCertFile?: string;
  tlsKeyFile?: string;
  maxSeries?: string;
  maxMessageBytes?: string;
  maxConnections?: string;
  verbose?: boolean;
  loggerPath?: string;
}

export function addExporterFlags(command: Command): Command {
  return command
    .option('-p, --port <port>', 'the port to listen on', String(COLLECTOR_PORT))
    .option('-b, --bind <host>', 'the address to listen on, or ALL', 'localhost')
    .option('-t, --timeout <seconds>', 'the time allowed for making the page', '2')
    .option('--prefix <text>', 'put before every name', 'ruby_')
    .option('--label <json>', 'labels for every series, such as {"env":"production"}')
    .option('-g, --histogram', 'make built-in durations histograms in place of summaries')
    .option('-c, --collector <file>', 'a module that replaces the whole collector')
    .option(
      '-a, --type-collector <file>',
      'a module that adds or replaces message types (repeatable)',
      (file: string, earlier: string[] = []) => [...earlier, file],
    )
    .option('--auth <file>', 'an htpasswd file that guards /metrics')
    .option('--auth-send', 'guard /send-metrics with it too')
    .option('--realm <text>', 'the realm for --auth (default: "Prometheus Exporter")')
    .option('--tls-cert-file <file>', 'serve TLS with this certificate, in PEM')
    .option('--tls-key-file <file>', "the certificate's key, in PEM")
    .option('--max-series <count>', 'label sets over all metrics (default: 200000)')
    .option('--max-message-bytes <count>', `for one message (default: ${MAX_MESSAGE_BYTES})`)
    .option('--max-connections <count>', 'senders at once (default: 1000)')
    .option('-v, --verbose', 'log every request on standard error')
    .option('--logger-path <file>', 'log start-up and warnings here, not on standard error');
}

function integer(
  text: string | undefined,
  flag: string,
  min: number,
  max?: number,
): number | undefined {
  if (text === undefined) return undefined;
  return checkInteger(/^\d+$/.test(text) ? Number(text) : text, flag, min, max);
}

function parseLabels(json = '{}'): Record<string, string> {
  let labels: unknown;
  try {
    labels = JSON.parse(json);
  } catch {
    throw invalidSetting('--label', json, 'use a JSON object such as {"env":"production"}');
  }
  return checkPresetLabels(labels, '--label');
}

function readPem(file: string, flag: string): Promise<Buffer> {
  return readFile(file).catch((error) => {
    throw invalidSetting(flag, file, `it cannot be read (${toError(error).message})`);
  });
}

async function readTls(flags: ExporterFlags): Promise<CollectorServerOptions['tls']> {
  const { tlsCertFile, tlsKeyFile } = flags;
  if (tlsCertFile === undefined && tlsKeyFile === undefined) return undefined;
  if (tlsCertFile === undefined || tlsKeyFile === undefined) {
    throw new SluicewayError('USAGE', 'Give both --tls-cert-file and --tls-key-file, or neither.');
  }
  return {
    cert: await readPem(tlsCertFile, '--tls-cert-file'),
    key: await readPem(tlsKeyFile, '--tls-key-file'),
  };
}

export async function toServerOptions(flags: ExporterFlags): Promise<CollectorServerOptions> {
  const { auth, authSend, realm, timeout } = flags;
  if (authSend && auth === undefined)
    throw new SluicewayError('USAGE', '--auth-send needs --auth.');
  const logger = createExporterLog(flags.loggerPath, flags.verbose ?? false);
  if (realm !== undefined && auth === undefined)
    logger.warn({}, '--realm does nothing without --auth.');
  return {
    port: integer(flags.port, '--port', 0, 65_535),
    host: flags.bind,
    timeout: toTimerMs(/^[\d.]+$/.test(timeout) ? `${timeout}s` : timeout, '--timeout'),
    prefix: checkPrefix(flags.prefix, '--prefix'),
    labels: parseLabels(flags.label),
    histogram: flags.histogram,
    auth: auth === undefined ? undefined : { file: auth, realm, send: authSend },
    tls: await readTls(flags),
    maxSeries: integer(flags.maxSeries, '--max-series', 1),
    maxMessageBytes: integer(flags.maxMessageBytes, '--max-message-bytes', 64, 2 ** 24),
    maxConnections: integer(flags.maxConnections, '--max-connections', 1),
    collector: flags.collector === undefined ? undefined : await loadCollector(flags.collector),
    typeCollectors: await loadTypeCollectors(flags.typeCollector ?? []),
    logger,
  };
}
