import type { IncomingMessage, ServerResponse } from 'node:http';
import { createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { createLogger } from '@sluiceway/core';
import { Collector, type MetricsCollector } from '../collector/collector.js';
import { createWarn } from '../model/warnings.js';
import { OWN_NAMES, renderCollected, renderOwnMetrics } from './collector-page.js';
import {
  type CollectorServerOptions,
  OWNER,
  resolveCollectorSettings,
} from './collector-settings.js';
import { Intake } from './intake.js';
import { listen } from './listen.js';
import { serveRawRequests } from './raw-requests.js';
import { PLAIN_TEXT, pathOf, sendPage, sendText } from './respond.js';

export interface CollectorServer {
  /** Such as `http://localhost:9394`. */
  readonly url: string;
  readonly port: number;
  /** For `createLocalMetricsClient`. */
  readonly collector: MetricsCollector;
  close(): Promise<void>;
}

// Ruby's client can be silent for 26 s in the middle of a request.
const IDLE_MS = 60_000;
// Connections beyond the senders' cap, so that a full collector can still be scraped.
const SPARE_CONNECTIONS = 100;

/** Serves `/send-metrics`, `/metrics` and `/ping`, as Ruby's prometheus_exporter does. */
export async function startCollectorServer(
  options: CollectorServerOptions = {},
): Promise<CollectorServer> {
  const settings = resolveCollectorSettings(options);
  const { auth, tls, logger = createLogger() } = options;
  const warn = createWarn(logger);
  const builtIn = new Collector(options, OWNER, OWN_NAMES);
  const collector = options.collector ?? builtIn;
  const intake = new Intake(collector, settings.maxMessageBytes, warn);
  const isAllowed =
    auth && (await (await import('./htpasswd.js')).openHtpasswd(auth.file, 'The htpasswd file'));
  let refused = 0;

  async function scrape(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const page = await renderCollected(collector, settings.timeoutMs).catch((err) => {
      warn('The page could not be made.', { err });
      return [];
    });
    const own = await renderOwnMetrics(builtIn, {
      collector_working: page.length > 0 ? 1 : 0,
      collector_rss: process.memoryUsage.rss(),
      collector_metrics_total: intake.messages,
      collector_bad_metrics_total: intake.bad,
      collector_sessions_total: intake.sessions,
      collector_refused_sessions_total: refused,
      collector_dropped_samples_total: collector instanceof Collector ? collector.dropped : 0,
    });
    await sendPage(request, response, own.concat(page), PLAIN_TEXT);
  }

  function receive(request: IncomingMessage, response: ServerResponse, socket: Socket): void {
    if ((request.headers['content-encoding'] ?? 'identity') !== 'identity') {
      sendText(response, 415, 'Send the messages uncompressed.');
    } else if (intake.open < settings.maxConnections) {
      intake.receive(request, response, socket);
    } else {
      refused++;
      warn('A sender was refused: too many are connected.', { max: settings.maxConnections });
      sendText(response, 503, 'Too many senders are connected.');
    }
  }

  async function route(
    request: IncomingMessage,
    response: ServerResponse,
    socket: Socket,
  ): Promise<void> {
    const path = pathOf(request.url);
    const guarded = path === '/metrics' || (path === '/send-metrics' && auth?.send);
    if (guarded && isAllowed && !(await isAllowed(request.headers.authorization))) {
      const realm = settings.realm.replace(/["\\]/g, '\\$&');
      response.setHeader('WWW-Authenticate', `Basic realm="${realm}"`);
      sendText(response, 401, 'Unauthorized');
    } else if (path === '/send-metrics') receive(request, response, socket);
    else if (path === '/metrics') await scrape(request, response);
    else if (path === '/ping') sendText(response, 200, 'PONG');
    else sendText(response, 404, 'Not found. The paths are /metrics, /send-metrics and /ping.');
  }

  const serve = serveRawRequests((request, response, socket) => {
    const { method, url } = request;
    const from = socket.remoteAddress;
    socket.setTimeout(IDLE_MS + settings.timeoutMs, () => socket.destroy());
    response.once('close', () => {
      logger.debug({ from, method, path: pathOf(url), status: response.statusCode }, 'Request');
    });
    route(request, response, socket).catch((err) => {
      warn('A request failed.', { err });
      if (!response.headersSent) sendText(response, 500, "See the collector's log.");
    });
  });

  const { port, authority, close } = await listen(settings.address, (): Server => {
    const server = tls
      ? createTlsServer({ ...tls, allowHalfOpen: true, handshakeTimeout: IDLE_MS }, serve)
      : createServer({ allowHalfOpen: true }, serve);
    server.maxConnections = settings.maxConnections + SPARE_CONNECTIONS;
    return server.on('tlsClientError', (_error: Error, socket: Socket) => socket.destroy());
  });
  return { url: `${tls ? 'https' : 'http'}://${authority}`, port, collector, close };
}
