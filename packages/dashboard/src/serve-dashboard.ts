import { once } from 'node:events';
import { createServer } from 'node:http';
import { type AddressInfo, isIPv6 } from 'node:net';
import { SluicewayError } from '@sluiceway/core';
import { checkInteger, checkName, invalidSetting, pause, toError } from '@sluiceway/core/internal';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { assembleDashboard } from './create-dashboard.js';
import { admitLoopback, doorkeeperOf } from './http/access.js';
import { isLoopback } from './http/loopback.js';
import { checkDashboardOptions, type DashboardOptions } from './options.js';
import { openSources, type Sources } from './sources.js';
import { sampleThroughput } from './throughput.js';

export interface DashboardServerOptions extends DashboardOptions {
  /** 0 takes a free one. Default 7575. */
  port?: number;
  /** Any but a loopback address needs `authenticate` or `credentials`. Default `127.0.0.1`. */
  host?: string;
}

export interface DashboardServer {
  readonly url: string;
  /** Stops serving. Closing the connection does this too. */
  close(): Promise<void>;
}

const OWNER = 'serveDashboard';
const SAMPLE_INTERVAL_MS = 5_000;

/** Gives the chart a past when somebody first opens it. */
async function keepSampling({ redis, engine }: Sources, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    // The page itself reports an outage.
    await engine.admin.stats().then(
      (stats) => sampleThroughput(redis, stats),
      () => {},
    );
    await pause(SAMPLE_INTERVAL_MS, signal);
  }
}

/** The operator's page on a server of its own. */
export async function serveDashboard(
  redis: Redis,
  options: DashboardServerOptions,
): Promise<DashboardServer> {
  checkRedis(redis, OWNER);
  checkDashboardOptions(options, OWNER, ['port', 'host']);
  const port = checkInteger(options.port ?? 7575, `${OWNER}: port`, 0, 65_535);
  const named = checkName(options.host ?? 'localhost', `${OWNER}: host`);
  // Not left to the resolver, which could give any address.
  const host = named === 'localhost' ? '127.0.0.1' : named;
  const admit = doorkeeperOf(options) ?? (isLoopback(host) ? admitLoopback : undefined);
  if (admit === undefined) {
    const fix = 'pass authenticate or credentials, or bind to 127.0.0.1';
    throw invalidSetting(`${OWNER}: host`, host, fix);
  }
  const sources = openSources(redis, options);
  const dashboard = assembleDashboard(sources, options, admit);
  const server = createServer(dashboard.listener);
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    await dashboard.close();
    const message = `The dashboard cannot listen (${toError(cause).message}); choose another port or host.`;
    throw new SluicewayError('LISTEN_FAILED', message, { cause });
  }

  const stopped = new AbortController();
  void keepSampling(sources, stopped.signal);
  const withdraw = redis.onClose(close);
  async function close(): Promise<void> {
    withdraw();
    stopped.abort();
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await Promise.all([closed, dashboard.close()]);
  }

  const address = `${isIPv6(host) ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
  return { url: `http://${address}${(options.basePath ?? '').replace(/\/?$/, '/')}`, close };
}
