import type { HandoffCompletedEvent } from './events.js';
import { callHook, Failure } from './failure.js';
import type { NewSiteHandoffOptions } from './new-site-options.js';
import type { Claims } from './token.js';
import { userIdOf } from './user-id.js';

/** The new site's sessions, through the application's functions. */
export interface Sessions<Context> {
  /** The browser's session, if it has one. With `sessionCookie`, its user is unknown. */
  find(request: Request, context: Context): Promise<{ userId?: string } | undefined>;
  /** Logs in the user of a spent token, unless the browser has a session. Adds to `headers`. */
  admit(
    claims: Claims,
    request: Request,
    context: Context,
    headers: Headers,
  ): Promise<HandoffCompletedEvent>;
}

export function createSessions<Context>(
  options: NewSiteHandoffOptions<Context>,
  timeoutMs: number,
): Sessions<Context> {
  const { currentUser, sessionCookie, startSession, mapUser = ({ id }): string => id } = options;

  const find: Sessions<Context>['find'] = async (request, context) => {
    if (currentUser === undefined) {
      const pairs = (request.headers.get('cookie') ?? '').split(/[;,] */);
      const start = `${sessionCookie}=`;
      return pairs.some((pair) => pair.startsWith(start) && pair !== start) ? {} : undefined;
    }
    const user = await callHook('currentUser', timeoutMs, () => currentUser(request, context));
    const userId = userIdOf(user, 'currentUser');
    return userId === undefined ? undefined : { userId };
  };

  const admit: Sessions<Context>['admit'] = async (claims, request, context, headers) => {
    const { userId: oldId, extra } = claims;
    const mapped = await callHook('mapUser', timeoutMs, () =>
      mapUser({ id: oldId, extra }, request, context),
    );
    const id = userIdOf(mapped, 'mapUser');
    if (id === undefined) throw new Failure('unknown-user');
    const session = await find(request, context);
    if (session?.userId !== undefined && session.userId !== id) throw new Failure('other-user');
    if (session !== undefined) return { outcome: 'kept', ...session };
    const given = await callHook<unknown>('startSession', timeoutMs, () =>
      startSession({ id, oldId, extra }, request, context),
    );
    if (isHeaders(given))
      for (const [name, value] of new Headers(given)) headers.append(name, value);
    return { outcome: 'moved', userId: id };
  };

  return { find, admit };
}

/** A short arrow function returns whatever it called, such as Express's `res`. That is ignored. */
function isHeaders(value: unknown): value is Headers {
  if (typeof value !== 'object' || value === null) return false;
  return Symbol.iterator in value || Object.getPrototypeOf(value) === Object.prototype;
}
