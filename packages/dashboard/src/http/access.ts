import type { IncomingMessage } from 'node:http';
import { auth } from 'hono/utils/basic-auth';
import { timingSafeEqual } from 'hono/utils/buffer';
import type { DashboardOptions } from '../options.js';
import { isLoopback } from './loopback.js';

export interface Visitor {
  name: string;
  readOnly: boolean;
}

/** Gives who is asking, or the answer that turns them away. */
export type Doorkeeper = (
  request: Request,
  incoming: IncomingMessage | undefined,
) => Promise<Visitor | Response>;

const MAX_NAME_LENGTH = 255;

/** Another site can point its own name at 127.0.0.1, but cannot change the Host header. */
export const admitLoopback: Doorkeeper = async (request) =>
  isLoopback(new URL(request.url).hostname)
    ? { name: 'localhost', readOnly: false }
    : new Response('Without authentication, the dashboard answers only to localhost.', {
        status: 403,
      });

function byCredentials({
  username,
  password,
}: Required<DashboardOptions>['credentials']): Doorkeeper {
  return async (request) => {
    const given = auth(request);
    if (
      given &&
      (await timingSafeEqual(`${given.username}:${given.password}`, `${username}:${password}`))
    ) {
      return { name: username, readOnly: false };
    }
    const headers = { 'www-authenticate': 'Basic realm="Sluiceway", charset="UTF-8"' };
    return new Response('Sign in to use the dashboard.', { status: 401, headers });
  };
}

function byHook(authenticate: Required<DashboardOptions>['authenticate']): Doorkeeper {
  return async (request, incoming) => {
    const identity = await authenticate(request, incoming);
    // A copy, since a redirect's headers cannot be added to.
    if (identity instanceof Response) return new Response(identity.body, identity);
    const { name, readOnly = false } =
      typeof identity === 'string' ? { name: identity } : identity || { name: '' };
    return typeof name === 'string' && name !== ''
      ? { name: name.slice(0, MAX_NAME_LENGTH), readOnly: Boolean(readOnly) }
      : new Response('You may not use the dashboard.', { status: 403 });
  };
}

export function doorkeeperOf({
  authenticate,
  credentials,
}: DashboardOptions): Doorkeeper | undefined {
  if (authenticate !== undefined) return byHook(authenticate);
  return credentials && byCredentials(credentials);
}

/** Goes by headers that another site's page cannot set. A request with none of them is refused. */
export function isSameOrigin({ headers, url }: Request): boolean {
  const site = headers.get('sec-fetch-site');
  if (site !== null) return site === 'same-origin';
  // Browsers leave that header out on plain HTTP.
  const origin = headers.get('origin') ?? '';
  const hosts = [new URL(url).host, headers.get('x-forwarded-host')];
  return URL.canParse(origin) && hosts.includes(new URL(origin).host);
}
