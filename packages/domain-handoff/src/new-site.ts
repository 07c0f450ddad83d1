import type { Redis } from '@sluiceway/redis';
import { checkRedis } from '@sluiceway/redis/internal';
import { fitsInQuery, matchRoutes, routeOf, routeUrl, SKIP_PARAMETER } from './addresses.js';
import { HandoffCookies } from './cookies.js';
import { checkNewSiteOptions, type NewSiteHandoffOptions, OWNER } from './new-site-options.js';
import { type HandoffHandler, readConfig } from './options.js';
import { isPageVisit, isPrefetch } from './requests.js';
import { declinePrefetch, redirect, respond, scriptResponse } from './responses.js';
import { createSessions } from './sessions.js';
import { isTripDue, type NewSite, Trip } from './trip.js';

const STEPS = ['start', 'check', 'receive', 'finish', 'fail'] as const;

/** The new site's handler. It sends each browser once through the old site, and logs it in. */
export function createNewSiteHandoff<Context = void>(
  redis: Redis,
  options: NewSiteHandoffOptions<Context>,
): HandoffHandler<Context> {
  checkRedis(redis, OWNER);
  checkNewSiteOptions(options);
  const config = readConfig(options, OWNER);
  const isListed = matchRoutes(options.except ?? [], `${OWNER}: except`);
  const oldHost = new URL(config.oldOrigin).host;
  const { loginPath = '/login', returnParameter = 'returnTo' } = options;
  const sessions = createSessions(options, config.timeoutMs);
  const site: NewSite<Context> = { config, redis, sessions, loginPath, returnParameter };

  function divert(request: Request, url: URL): Response | undefined {
    if (!isPageVisit(request)) return undefined;
    if (!isTripDue(config, new HandoffCookies(request, config.newOrigin))) return undefined;
    const hasJustLeft =
      url.searchParams.has(SKIP_PARAMETER) ||
      request.headers.get('referer')?.startsWith(`${config.newOrigin}${config.basePath}/`);
    const to = url.pathname + url.search;
    if (hasJustLeft || isListed(request, url) || !fitsInQuery(to)) return undefined;
    if (isPrefetch(request)) return declinePrefetch();
    return redirect(routeUrl(config, 'new', 'start', { to }));
  }

  return async (request: Request, context: Context): Promise<Response | undefined> => {
    const url = new URL(request.url);
    // One application may serve both sites. The host is used only to stand aside.
    if (url.host === oldHost) return undefined;
    const route = routeOf(config, url);
    if (route === undefined) return divert(request, url);
    if (route === 'script.js') return scriptResponse();
    const step = STEPS.find((name) => name === route);
    return step === undefined ? respond(404, null) : new Trip(site, request, context, url)[step]();
  };
}
