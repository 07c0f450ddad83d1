import type { IncomingMessage } from 'node:http';
import { createLogger, type NodeListener, SluicewayError, toNodeListener } from '@sluiceway/core';
import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { type Doorkeeper, doorkeeperOf } from './http/access.js';
import { createApp } from './http/app.js';
import { checkDashboardOptions, type DashboardOptions } from './options.js';
import { openSources, type Sources } from './sources.js';

export interface Dashboard {
  /** For Hono and other web-standard servers. It takes the whole URL, mount path included. */
  fetch(request: Request): Promise<Response>;
  /** For `node:http`, Express and Fastify. A request outside `basePath` goes to `next`. */
  readonly listener: NodeListener;
  /** Closes the databases that it opened. Closing the connection does this too. */
  close(): Promise<void>;
}

export function assembleDashboard(
  sources: Sources,
  options: DashboardOptions,
  admit: Doorkeeper,
): Dashboard {
  const { basePath, readOnly = false, logger = createLogger() } = options;
  const app = createApp({ sources, admit, readOnly, logger });
  // Percent-encoded, as a request's path is.
  const fixedBase = basePath && new URL(basePath, 'http://host').pathname;

  async function handle(
    request: Request,
    incoming?: IncomingMessage & { baseUrl?: string },
  ): Promise<Response | undefined> {
    const base = (fixedBase ?? incoming?.baseUrl ?? '').replace(/\/$/, '');
    const { pathname, search } = new URL(request.url);
    if (pathname === base) {
      // Every link is relative, which needs the slash.
      const location = `./${base.split('/').at(-1)}/${search}`;
      return new Response(null, { status: 307, headers: { location } });
    }
    if (!pathname.startsWith(`${base}/`)) return undefined;
    return app.fetch(request, { path: pathname.slice(base.length), incoming });
  }

  return {
    fetch: async (request) => (await handle(request)) ?? new Response('Not found', { status: 404 }),
    listener: toNodeListener(handle),
    close: sources.close,
  };
}

/** The operator's page, to mount in your own server. */
export function createDashboard(redis: Redis, options: DashboardOptions): Dashboard {
  checkRedis(redis, 'createDashboard');
  checkDashboardOptions(options, 'createDashboard');
  const admit = doorkeeperOf(options);
  if (admit === undefined) {
    throw new SluicewayError(
      'SETTING_INVALID',
      'createDashboard: anyone could stop or delete jobs; pass authenticate or credentials, or use serveDashboard on loopback.',
    );
  }
  return assembleDashboard(openSources(redis, options), options, admit);
}
