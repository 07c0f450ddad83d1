import { SluicewayError } from '@sluiceway/core';
import { checkFunction, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { HandoffRoutes } from './addresses.js';
import { type HandoffOptions, SHARED_OPTIONS } from './options.js';
import type { HandoffUserId, Maybe } from './user-id.js';

/** The user who has arrived. */
export interface HandoffUser {
  /** The id on the new site: what `mapUser` gave, or else `oldId`. */
  id: string;
  oldId: string;
  /** What the old site's `currentUser` gave as `extra`, after a trip through JSON. */
  extra: unknown;
}

type SessionHeaders = Headers | Record<string, string> | [string, string][];

export interface NewSiteHandoffOptions<Context = void> extends HandoffOptions {
  /** Logs the user in. Return headers such as `set-cookie`, or set them through `context`. */
  startSession(
    user: HandoffUser,
    request: Request,
    context: Context,
  ): SessionHeaders | void | Promise<SessionHeaders | undefined> | Promise<void>;
  /** Who is logged in on the new site, so that nobody is replaced. Give this or `sessionCookie`. */
  currentUser?(request: Request, context: Context): Maybe<HandoffUserId | { id: HandoffUserId }>;
  /** The name of a cookie that only logged-in users have. A browser with it keeps its session. */
  sessionCookie?: string;
  /** The new site's id for an old user, or undefined if there is none. Default: the same id. */
  mapUser?(
    oldUser: { id: string; extra: unknown },
    request: Request,
    context: Context,
  ): Maybe<HandoffUserId>;
  /** The page where failures end. Default `'/login'`. */
  loginPath?: string;
  /** The login page's query parameter for the path that was asked for. Default `'returnTo'`. */
  returnParameter?: string;
  /** Routes whose visits never start a handoff. Default: none. */
  except?: HandoffRoutes;
}

export const OWNER = 'createNewSiteHandoff';

export function checkNewSiteOptions<Context>(options: NewSiteHandoffOptions<Context>): void {
  checkOptions(options, OWNER, [
    ...SHARED_OPTIONS,
    'startSession',
    'currentUser',
    'sessionCookie',
    'mapUser',
    'loginPath',
    'returnParameter',
    'except',
  ]);
  checkFunction(options.startSession, `${OWNER}: startSession`);
  for (const name of ['currentUser', 'mapUser'] as const) {
    if (options[name] !== undefined) checkFunction(options[name], `${OWNER}: ${name}`);
  }
  if ((options.currentUser === undefined) === (options.sessionCookie === undefined)) {
    throw new SluicewayError(
      'SETTING_INVALID',
      `${OWNER}: give either currentUser or sessionCookie, so that an existing session is never replaced.`,
    );
  }
  const texts = [
    ['sessionCookie', /^[^\s;,=]+$/, "use a cookie's name, such as 'sid'"],
    ['loginPath', /^\/(?![/\\])/, "use a path on the new site, such as '/login'"],
    ['returnParameter', /^[\w.-]+$/, "use a parameter's name, such as 'next'"],
  ] as const;
  for (const [name, pattern, fix] of texts) {
    const value = options[name];
    if (value === undefined || (typeof value === 'string' && pattern.test(value))) continue;
    throw invalidSetting(`${OWNER}: ${name}`, value, fix);
  }
}
