import { checkFunction, checkOptions } from '@sluiceway/core/internal';
import {
  fitsInQuery,
  type HandoffRoutes,
  matchRoutes,
  returnPath,
  routeOf,
  routeUrl,
} from './addresses.js';
import { callHook, reportFailure } from './failure.js';
import { type HandoffHandler, type HandoffOptions, readConfig, SHARED_OPTIONS } from './options.js';
import { isPageVisit, isPrefetch } from './requests.js';
import {
  declinePrefetch,
  goPage,
  pageResponse,
  redirect,
  respond,
  scriptResponse,
} from './responses.js';
import { sealToken } from './token.js';
import { type HandoffUserId, type Maybe, userIdOf } from './user-id.js';

export interface OldSiteHandoffOptions<Context = void> extends HandoffOptions {
  /** Who is logged in. `extra` is any JSON, up to 8 KiB, for the new site's functions. */
  currentUser(
    request: Request,
    context: Context,
  ): Maybe<HandoffUserId | { id: HandoffUserId; extra?: unknown }>;
  /** Routes that stay on the old site, such as single sign-on callbacks. Default: none. */
  except?: HandoffRoutes;
}

const OWNER = 'createOldSiteHandoff';

/** The old site's handler. It leads every address but the listed ones to the new site. */
export function createOldSiteHandoff<Context = void>(
  options: OldSiteHandoffOptions<Context>,
): HandoffHandler<Context> {
  checkOptions(options, OWNER, [...SHARED_OPTIONS, 'currentUser', 'except']);
  checkFunction(options.currentUser, `${OWNER}: currentUser`);
  const config = readConfig(options, OWNER);
  const isListed = matchRoutes(options.except ?? [], `${OWNER}: except`);
  const newHost = new URL(config.newOrigin).host;
  const { storage } = config;

  async function issueToken(
    request: Request,
    context: Context,
    challenge: string,
  ): Promise<string | undefined> {
    const user = await callHook('currentUser', config.timeoutMs, () =>
      options.currentUser(request, context),
    );
    const userId = userIdOf(user, 'currentUser');
    if (userId === undefined) return undefined;
    return sealToken(config, { challenge, userId, extra: (user as { extra?: unknown }).extra });
  }

  async function send(
    request: Request,
    context: Context,
    query: URLSearchParams,
  ): Promise<Response> {
    const to = returnPath(config, query.get('to'));
    const trip = { attempt: query.get('attempt') ?? undefined, to };
    const challenge = query.get('challenge')?.slice(0, 64);
    let token: string | undefined;
    try {
      if (challenge !== undefined) token = await issueToken(request, context, challenge);
    } catch (error) {
      reportFailure('old', error);
      return redirect(routeUrl(config, 'new', 'fail', trip));
    }
    if (challenge !== undefined && token === undefined && !query.has('again')) {
      // A SameSite=Strict session cookie is sent only when the visit comes from this very site.
      const again = { ...Object.fromEntries(query), again: '1' };
      return goPage(config, 'old', routeUrl(config, 'old', 'send', again));
    }
    const page = {
      step: 'send',
      receiveUrl: routeUrl(config, 'new', 'receive', trip),
      token,
      storage: query.has('storage') && storage?.method === 'visit' ? storage : undefined,
    } as const;
    const anonymous = token === undefined ? '1' : undefined;
    const fallback = routeUrl(config, 'new', 'fail', { ...trip, reason: 'no-script', anonymous });
    return pageResponse(config, 'old', page, fallback);
  }

  function forward(request: Request, { pathname, search }: URL): Response {
    const to = pathname + search;
    if (isPageVisit(request) && fitsInQuery(to)) {
      if (isPrefetch(request)) return declinePrefetch();
      return redirect(routeUrl(config, 'new', 'start', { to, entry: 'old' }));
    }
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    return respond(isRead ? 301 : 308, null, { location: config.newOrigin + to });
  }

  return async (request: Request, context: Context): Promise<Response | undefined> => {
    const url = new URL(request.url);
    // One application may serve both sites. The host is used only to stand aside.
    if (url.host === newHost) return undefined;
    const route = routeOf(config, url);
    if (route === undefined) return isListed(request, url) ? undefined : forward(request, url);
    if (route === 'script.js') return scriptResponse();
    // A token goes only into a page in a tab, which no other site can read, whatever CORS allows.
    if (route === 'send' && isPageVisit(request)) return send(request, context, url.searchParams);
    if (route === 'frame' && storage?.method === 'iframe') {
      const page = { step: 'frame', parentOrigin: config.newOrigin, storage } as const;
      return pageResponse(config, 'old', page, 'about:blank');
    }
    return respond(404, null);
  };
}
