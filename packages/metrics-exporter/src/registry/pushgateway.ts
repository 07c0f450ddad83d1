import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { type Duration, SluicewayError } from '@sluiceway/core';
import { checkName, checkOptions, invalidSetting, quote, toError } from '@sluiceway/core/internal';
import {
  basicAuth,
  checkTlsOptions,
  type MetricsCredentials,
  type MetricsTlsOptions,
} from '../client/credentials.js';
import { hasLabel, type MetricLabels } from '../model/labels.js';
import { type Family, renderPage, type Sample } from '../model/page.js';
import { checkPresetLabels, toTimerMs } from '../model/settings.js';
import { PAGE_TYPE } from '../server/respond.js';
import { type AnyRegistry, readRegistry, resolveRegistry } from './read-registry.js';

export interface PushgatewayOptions {
  /** Such as `http://localhost:9091`, without credentials. */
  url: string;
  job: string;
  /** With `job`, names the group that is pushed or deleted. Default: no further labels. */
  groupingKey?: MetricLabels;
  /** Default: prom-client's global registry. */
  registry?: AnyRegistry;
  auth?: MetricsCredentials;
  /** For an https URL. Default: the system's authorities. */
  tls?: MetricsTlsOptions;
  /** For one request. Default 10 s. */
  timeout?: Duration;
}

/** Each call rejects with `PUSH_FAILED`, or with `LABEL_CLASH` before anything is sent. */
export interface MetricsPushgateway {
  /** Replaces the group's metrics that have the same names as the registry's. */
  add(): Promise<void>;
  /** Replaces the whole group. */
  replace(): Promise<void>;
  delete(): Promise<void>;
}

const OWNER = 'createPushgateway';
const OPTIONS = ['url', 'job', 'groupingKey', 'registry', 'auth', 'tls', 'timeout'];

function parseUrl(url: string, tls: MetricsTlsOptions | undefined): URL {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  let fix: string | undefined;
  if (!/^https?:$/.test(parsed?.protocol ?? '')) fix = 'use an http or https URL';
  else if (parsed?.username || parsed?.password) fix = 'give the credentials as auth instead';
  else if (tls !== undefined && parsed?.protocol === 'http:') fix = 'use https, or leave out tls';
  if (fix === undefined) return parsed as URL;
  throw invalidSetting(`${OWNER}: url`, String(url).replace(/^(\w+:\/\/)?.*@/s, '$1***@'), fix);
}

// The gateway's base64 form carries what a path cannot: slashes, dots alone and the empty value.
function pathPair([name, value]: [string, string]): string {
  if (/^[\w-]+$/.test(value)) return `/${name}/${value}`;
  return `/${name}@base64/${Buffer.from(value).toString('base64url') || '='}`;
}

/** The gateway would overwrite such a label without a word. */
function* refuseClashes({ name, samples }: Family, keys: string[]): Generator<Sample> {
  for (const sample of samples) {
    const clash = keys.find((key) => hasLabel(sample.labels, key));
    if (clash !== undefined) {
      const message = `${name} has the label ${quote(clash)}, which is part of the grouping key; rename one of them.`;
      throw new SluicewayError('LABEL_CLASH', message);
    }
    yield sample;
  }
}

export function createPushgateway(options: PushgatewayOptions): MetricsPushgateway {
  checkOptions(options, OWNER, OPTIONS);
  checkTlsOptions(options.tls, OWNER);
  const url = parseUrl(options.url, options.tls);
  const grouping = checkPresetLabels(options.groupingKey, `${OWNER}: groupingKey`);
  for (const name of Object.keys(grouping)) {
    if (name !== 'job' && !name.startsWith('__')) continue;
    const fix = 'use a name other than "job" that does not start with "__"';
    throw invalidSetting(`${OWNER}: groupingKey: a name`, name, fix);
  }
  const key = { job: checkName(options.job, `${OWNER}: job`), ...grouping };
  const group = Object.entries(key).map(pathPair).join('');
  url.pathname = `${url.pathname.replace(/\/+$/, '')}/metrics${group}`;
  const registry = resolveRegistry(options.registry, OWNER);
  const authorization = basicAuth(options.auth, OWNER);
  const timeoutMs = toTimerMs(options.timeout ?? '10s', `${OWNER}: timeout`);

  function exchange(method: string, body: Buffer | undefined): Promise<void> {
    const headers = { 'content-type': PAGE_TYPE, ...(authorization && { authorization }) };
    const signal = AbortSignal.timeout(timeoutMs);
    const request = url.protocol === 'https:' ? httpsRequest : httpRequest;
    return new Promise<void>((resolve, reject) => {
      request(url, { ...options.tls, method, headers, signal, agent: false }, (response) => {
        const status = response.statusCode as number;
        text(response).then((answer) => {
          if (status < 300) resolve();
          else reject(new Error(`it answered ${status} ${quote(answer.trim())}`));
        }, reject);
      })
        .on('error', reject)
        .end(body);
    }).catch((cause) => {
      const why = signal.aborted ? `no answer in ${timeoutMs} ms` : toError(cause).message;
      const message = `${method} to the Pushgateway at ${url.host} failed: ${why}.`;
      throw new SluicewayError('PUSH_FAILED', message, { cause });
    });
  }

  async function push(method: string): Promise<void> {
    const families = (await readRegistry(registry)).map((family) => ({
      ...family,
      samples: refuseClashes(family, Object.keys(key)),
    }));
    await exchange(method, Buffer.concat(await renderPage(families)));
  }

  return {
    add: () => push('POST'),
    replace: () => push('PUT'),
    delete: () => exchange('DELETE', undefined),
  };
}
