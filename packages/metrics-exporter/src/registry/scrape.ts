import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { SluicewayError } from '@sluiceway/core';
import { checkOptions, toError } from '@sluiceway/core/internal';
import { type Family, renderPage, renderText } from '../model/page.js';
import { type ListenOptions, listen, resolveAddress } from '../server/listen.js';
import { PAGE_TYPE, pathOf, sendPage, sendText } from '../server/respond.js';
import { readShared } from '../shared/merge.js';
import { openStore, type SharedMetricsPlace } from '../shared/open-store.js';
import { type AnyRegistry, readRegistry, resolveRegistry } from './read-registry.js';

/** What a page shows. Default: prom-client's global registry. */
export interface MetricsSource {
  registry?: AnyRegistry;
  /** Everything that processes have shared there, merged. */
  shared?: SharedMetricsPlace;
}

export interface ServeMetricsOptions extends MetricsSource, ListenOptions {
  /** Default 9359. 0 takes any free port. */
  port?: number;
}

export interface MetricsServer {
  /** Such as `http://localhost:9359/metrics`. */
  readonly url: string;
  readonly port: number;
  close(): Promise<void>;
}

/** Answers any request with the page, or with 500 and the reason. It never rejects. */
export type MetricsHandler = (request: IncomingMessage, response: ServerResponse) => Promise<void>;

export type ReadFamilies = () => Promise<Iterable<Family>>;

export const SCRAPE_PORT = 9359;

function readerOf({ registry, shared }: MetricsSource, owner: string): ReadFamilies {
  if (shared === undefined) {
    const resolved = resolveRegistry(registry, owner);
    return () => readRegistry(resolved);
  }
  if (registry !== undefined) {
    const message = `${owner}: give registry or shared, not both; shareMetrics adds a registry to the shared page.`;
    throw new SluicewayError('SETTING_INVALID', message);
  }
  const store = openStore(shared, `${owner}: shared`);
  return () => readShared(store);
}

export function handlerOf(read: ReadFamilies): MetricsHandler {
  return async (request, response) => {
    try {
      await sendPage(request, response, await renderPage(await read()), PAGE_TYPE);
    } catch (error) {
      if (!response.headersSent) sendText(response, 500, toError(error).message);
    }
  };
}

export async function serveHandler(
  handler: MetricsHandler,
  options: ListenOptions,
  owner: string,
): Promise<MetricsServer> {
  const { port, authority, close } = await listen(resolveAddress(options, SCRAPE_PORT, owner), () =>
    createServer((request, response) => {
      if (pathOf(request.url) === '/metrics') void handler(request, response);
      else sendText(response, 404, 'Not found. The metrics are at /metrics.');
    }),
  );
  return { url: `http://${authority}/metrics`, port, close };
}

/** The page as text, for a framework that is not built on node:http's request and response. */
export async function renderMetrics(source: MetricsSource = {}): Promise<string> {
  checkOptions(source, 'renderMetrics', ['registry', 'shared']);
  return renderText(await readerOf(source, 'renderMetrics')());
}

/** The page as a node:http or Express handler. */
export function createMetricsHandler(source: MetricsSource = {}): MetricsHandler {
  checkOptions(source, 'createMetricsHandler', ['registry', 'shared']);
  return handlerOf(readerOf(source, 'createMetricsHandler'));
}

/** Serves the page at `/metrics`, on a port of its own. */
export async function serveMetrics(options: ServeMetricsOptions = {}): Promise<MetricsServer> {
  checkOptions(options, 'serveMetrics', ['registry', 'shared', 'port', 'host']);
  return serveHandler(handlerOf(readerOf(options, 'serveMetrics')), options, 'serveMetrics');
}
