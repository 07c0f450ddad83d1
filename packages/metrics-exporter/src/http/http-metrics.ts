import { AsyncLocalStorage } from 'node:async_hooks';
import { type IncomingMessage, METHODS, type ServerResponse } from 'node:http';
import { checkChoice, checkFunction, checkInteger, checkOptions } from '@sluiceway/core/internal';
import type { MetricsClient } from '../client/metrics-client.js';
import { checkDefinition } from '../model/definition.js';
import type { MetricLabels } from '../model/labels.js';
import { checkPrefix, checkPresetLabels } from '../model/settings.js';
import { createWarn } from '../model/warnings.js';
import { MetricSet, REGISTRY_OPTIONS, type RegistryOptions } from '../registry/metric-set.js';
import { queueSeconds } from './queue-time.js';
import { type RecordRequest, recordInCollector, recordInRegistry } from './request-recorder.js';
import { MAX_PATH_LENGTH, stripIds, watchExpressRoute } from './route.js';
import { followOwnCalls, type StoreTimes, timeMethod } from './store-time.js';

/** A request that has been answered, whichever framework served it. */
export interface MeasuredRequest {
  method: string;
  /** With its query. */
  url: string;
  /** The framework's pattern, or else the path without ids. */
  route: string;
  /** 499 if the client left before the answer began. */
  status: number;
  header(name: string): string | undefined;
  /** Node's or Express's request, Fastify's request, or Hono's context. */
  native: unknown;
}

export interface HttpMetricsOptions extends RegistryOptions {
  /** Sends `web` messages to a collector, in place of recording in a registry. */
  client?: MetricsClient;
  /** Default `'sluiceway_'`. */
  prefix?: string;
  /** In seconds. Default 0.005 to 10. */
  buckets?: readonly number[];
  /** Further labels. They may replace `route` and `method`. */
  requestLabels?: (request: MeasuredRequest) => MetricLabels;
  /** Requests for which this gives true are not counted. */
  ignore?: (request: MeasuredRequest) => boolean;
  /** Distinct paths that no pattern matched. Further ones have the route `other`. Default 500. */
  maxRoutes?: number;
}

interface HonoContext {
  req: { method: string; url: string; routePath: string; header(name: string): string | undefined };
  res: { status: number };
}

export interface HttpMetrics {
  /** For `app.use` in Express. With node:http, call it with your handler as `next`. */
  middleware(request: IncomingMessage, response: ServerResponse, next: () => void): void;
  /** For `app.addHook('onRequest', …)`. */
  fastify(
    request: { raw: IncomingMessage; routeOptions: { url?: string | undefined } },
    reply: { raw: ServerResponse },
    done: () => void,
  ): void;
  /** For `app.use`. */
  hono(context: HonoContext, next: () => Promise<void>): Promise<void>;
  /** Counts the time in these methods of your own client or pool towards the current request. */
  timeCalls(store: 'sql' | 'redis', target: object, methods: readonly string[]): void;
  /** Undoes `timeCalls`, and takes the metrics out of the registry. */
  close(): void;
}

type Start = Pick<MeasuredRequest, 'method' | 'url' | 'header' | 'native'>;
type Finish = (status: number, pattern: string | undefined) => void;

const OWNER = 'createHttpMetrics';
const OPTIONS = ['client', 'prefix', 'buckets', 'requestLabels', 'ignore', 'maxRoutes'];

/** Counts and times HTTP requests. It depends on no framework. */
export function createHttpMetrics(options: HttpMetricsOptions = {}): HttpMetrics {
  checkOptions(options, OWNER, [...OPTIONS, ...REGISTRY_OPTIONS]);
  const { client, buckets, requestLabels = () => ({}), ignore = () => false } = options;
  checkFunction(requestLabels, `${OWNER}: requestLabels`);
  checkFunction(ignore, `${OWNER}: ignore`);
  checkDefinition('duration', { type: 'histogram', help: '', buckets }, OWNER);
  const prefix = checkPrefix(options.prefix ?? 'sluiceway_', `${OWNER}: prefix`);
  const maxRoutes = checkInteger(options.maxRoutes ?? 500, `${OWNER}: maxRoutes`, 0);
  const warn = createWarn(options.logger);
  const paths = new Set<string>();
  const current = new AsyncLocalStorage<StoreTimes>();
  const stops: (() => void)[] = [];
  let record: RecordRequest;
  if (client === undefined) {
    const set = new MetricSet(options, OWNER, `${prefix}http_dropped_samples_total`);
    record = recordInRegistry(set, prefix, buckets);
    stops.push(() => set.unregister());
  } else {
    checkFunction(client?.send, `${OWNER}: client.send`);
    record = recordInCollector(client, checkPresetLabels(options.labels, `${OWNER}: labels`));
  }
  stops.push(...followOwnCalls(current));

  // Anybody can ask for any path, so those that no pattern matched are rationed.
  function ration({ route, status }: MeasuredRequest): string {
    if (paths.has(route)) return route;
    if (status === 404) return 'unmatched';
    if (paths.size >= maxRoutes) return 'other';
    paths.add(route);
    return route;
  }

  function begin(start: Start): [StoreTimes, Finish] {
    const startedAt = performance.now();
    const queuedSeconds = queueSeconds(start.header);
    const stores: StoreTimes = {};
    const method = METHODS.includes(start.method) ? start.method : 'OTHER';
    const finish: Finish = (status, pattern) => {
      const seconds = (performance.now() - startedAt) / 1000;
      const request = {
        ...start,
        route: pattern?.slice(0, MAX_PATH_LENGTH) ?? stripIds(start.url),
        status,
      };
      const recordWith = (own: MetricLabels): void => {
        const labels = {
          route: pattern === undefined ? ration(request) : request.route,
          method,
          ...own,
        };
        record({ labels, status, seconds, queuedSeconds, stores });
      };
      try {
        if (!ignore(request))
          recordWith(checkPresetLabels(requestLabels(request), 'requestLabels'));
      } catch (err) {
        warn("A request's own labels could not be used.", { err });
        recordWith({});
      }
    };
    return [stores, finish];
  }

  function measure(
    request: IncomingMessage & { originalUrl?: string },
    response: ServerResponse,
    native: unknown,
    pattern: () => string | undefined,
    next: () => void,
  ): void {
    const { method = '', originalUrl, url = '/', headers } = request;
    const header = (name: string): string | undefined => headers[name.toLowerCase()]?.toString();
    const [stores, finish] = begin({ method, url: originalUrl ?? url, header, native });
    response.once('close', () =>
      finish(response.headersSent ? response.statusCode : 499, pattern()),
    );
    current.run(stores, next);
  }

  return {
    middleware: (request, response, next) =>
      measure(request, response, request, watchExpressRoute(request), next),
    fastify: (request, reply, done) =>
      measure(request.raw, reply.raw, request, () => request.routeOptions.url, done),
    async hono(context, next): Promise<void> {
      const { req } = context;
      const url = req.url.replace(/^\w+:\/\/[^/]*/, '');
      const header = (name: string): string | undefined => req.header(name);
      const [stores, finish] = begin({ method: req.method, url, header, native: context });
      let status = 500;
      try {
        await current.run(stores, next);
        status = context.res.status;
      } finally {
        // With no handler, the last pattern is that of some middleware.
        finish(status, req.routePath.endsWith('*') ? undefined : req.routePath);
      }
    },
    timeCalls(store, target, methods): void {
      checkChoice(store, 'timeCalls: store', ['sql', 'redis']);
      for (const name of methods) stops.push(timeMethod(current, store, target, name));
    },
    close(): void {
      for (const stop of stops.splice(0).reverse()) stop();
      current.disable();
    },
  };
}
