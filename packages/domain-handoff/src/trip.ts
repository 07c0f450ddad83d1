import type { Redis } from '@sluiceway/redis';
import { returnPath, routeUrl, SKIP_PARAMETER, withParameter } from './addresses.js';
import type { StorageCounts } from './browser.js';
import { type Attempt, HandoffCookies } from './cookies.js';
import { type HandoffStorageEvent, handoffEvents } from './events.js';
import { Failure, reportFailure } from './failure.js';
import type { Config } from './options.js';
import { isPageVisit, readMessage } from './requests.js';
import { goPage, pageResponse, redirect, respond } from './responses.js';
import type { Sessions } from './sessions.js';
import { spendToken } from './spend-token.js';
import { MAX_TOKEN_LENGTH, openToken } from './token.js';

export interface NewSite<Context> {
  config: Config;
  redis: Redis;
  sessions: Sessions<Context>;
  loginPath: string;
  returnParameter: string;
}

// A token, and the JSON around it.
const MAX_MESSAGE_BYTES = MAX_TOKEN_LENGTH + 1024;

/** Whether a visit straight to the new site should go through the old one. */
export const isTripDue = (config: Config, cookies: HandoffCookies): boolean =>
  cookies.isDue('session') || (config.storage !== undefined && cookies.isDue('storage'));

function storageEventOf(report: unknown): HandoffStorageEvent {
  const { written, kept, dropped } = { ...(report as NonNullable<StorageCounts>) };
  if (
    ![written, kept, dropped].every((count) => Number.isInteger(count) && count >= 0 && count < 1e7)
  ) {
    return { outcome: 'unavailable', written: 0, kept: 0, dropped: 0 };
  }
  return { outcome: dropped > 0 ? 'partial' : 'moved', written, kept, dropped };
}

/** The new site's steps of a trip, for one request: start, check, receive, then finish or fail. */
export class Trip<Context> {
  readonly #site: NewSite<Context>;
  readonly #config: Config;
  readonly #request: Request;
  readonly #context: Context;
  readonly #query: URLSearchParams;
  readonly #cookies: HandoffCookies;
  readonly #attempt: Attempt | undefined;
  readonly #to: string;

  constructor(site: NewSite<Context>, request: Request, context: Context, url: URL) {
    this.#site = site;
    this.#config = site.config;
    this.#request = request;
    this.#context = context;
    this.#query = url.searchParams;
    this.#cookies = new HandoffCookies(request, site.config.newOrigin);
    this.#attempt = this.#cookies.findAttempt(this.#query.get('attempt'));
    this.#to = returnPath(site.config, this.#query.get('to'));
  }

  /** Decides what should move, and sets the nonce. */
  async start(): Promise<Response> {
    const cookies = this.#cookies;
    const page = this.#config.newOrigin + this.#to;
    if (!isPageVisit(this.#request)) return redirect(page);
    // If the application cannot tell now, `finish` asks again and reports the failure.
    const existing = await this.#site.sessions.find(this.#request, this.#context).catch(() => {});
    const entry = this.#entry();
    // An old address may follow a fresh login there, so it tries again for whatever is missing.
    const session =
      entry === 'old'
        ? !existing || !cookies.isSettled('session')
        : !existing && cookies.isDue('session');
    const storage =
      this.#config.storage !== undefined &&
      (entry === 'old' ? !cookies.hasMoved('storage') : cookies.isDue('storage'));
    if (!session && !storage && !isTripDue(this.#config, cookies)) return redirect(page);
    const attempt = cookies.openAttempt({ session, storage });
    const next = routeUrl(this.#config, 'new', 'check', { attempt, to: this.#to, entry });
    return redirect(next, cookies.changes);
  }

  /** Sends the browser to the old site, once the nonce has shown that it keeps cookies. */
  check(): Response {
    const [config, cookies, attempt] = [this.#config, this.#cookies, this.#attempt];
    if (attempt === undefined) {
      reportFailure('new', new Failure('no-cookies'));
      const url = this.#close('page');
      // A browser leaves by a page of ours, whose Referer outlasts an application's redirect that
      // drops the parameter. Other clients might not follow a page.
      const isBrowser = this.#request.headers.get('sec-fetch-mode') === 'navigate';
      return isBrowser ? goPage(config, 'new', url) : redirect(url);
    }
    if (attempt.session) cookies.recordStart('session');
    else cookies.record('session', 'tried');
    if (attempt.storage) cookies.recordStart('storage');
    else if (!attempt.session) return redirect(this.#close('page'), cookies.changes);
    handoffEvents.started.publish({ entry: this.#entry() });
    if (!attempt.session && config.storage?.method === 'iframe') return this.#receivePage({});
    const next = routeUrl(config, 'old', 'send', {
      attempt: attempt.id,
      challenge: attempt.session ? attempt.challenge : undefined,
      storage: attempt.storage ? '1' : undefined,
      to: this.#to,
    });
    return redirect(next, cookies.changes);
  }

  /**
   * Takes the old site's post. A post from another site carries no SameSite cookies, neither the
   * nonce nor an existing session, so nothing is decided here: the page posts again from this site.
   */
  async receive(): Promise<Response> {
    const { oldOrigin, storage } = this.#config;
    // A reload, or a visit from the history.
    if (this.#request.method !== 'POST') return redirect(this.#stepUrl('fail', 'interrupted'));
    try {
      const maxBytes = MAX_MESSAGE_BYTES + (storage?.maxBytes ?? 0);
      return this.#receivePage(await readMessage(this.#request, oldOrigin, maxBytes));
    } catch (error) {
      reportFailure('new', error);
      // A redirect would fall under the sender's form-action, which the login page may leave.
      return goPage(this.#config, 'new', this.#stepUrl('fail'));
    }
  }

  /** Checks the token and logs in. The answer tells the script where to go. */
  async finish(): Promise<Response> {
    let url: string;
    try {
      const message = await readMessage(this.#request, this.#config.newOrigin, MAX_MESSAGE_BYTES);
      this.#recordStorage(message.storage);
      await this.#logIn(message.token);
      url = this.#close('page');
    } catch (error) {
      reportFailure('new', error);
      url = this.#close('login');
    }
    const fields = { 'content-type': 'application/json' };
    return respond(200, JSON.stringify({ url }), fields, this.#cookies.changes);
  }

  /** Ends a trip that cannot finish. Without a reason, the step that failed has reported it. */
  fail(): Response {
    const reason = this.#query.get('reason');
    if (reason === 'no-script' || reason === 'interrupted')
      reportFailure('new', new Failure(reason));
    const url = this.#close(this.#query.has('anonymous') ? 'page' : 'login');
    return redirect(url, this.#cookies.changes);
  }

  #entry(): 'old' | 'new' {
    return this.#query.get('entry') === 'old' ? 'old' : 'new';
  }

  #stepUrl(route: 'finish' | 'fail', reason?: 'interrupted' | 'no-script'): string {
    const attempt = this.#query.get('attempt') ?? undefined;
    return routeUrl(this.#config, 'new', route, { attempt, to: this.#to, reason });
  }

  #receivePage({ token, parcel }: Record<string, unknown>): Response {
    const config = this.#config;
    const asksFrame = config.storage?.method === 'iframe' && this.#attempt?.storage;
    // An iframe that never answers must leave the token time to log in.
    const frame = { url: routeUrl(config, 'old', 'frame'), timeoutMs: config.tokenLifetimeMs / 2 };
    const page = {
      step: 'receive',
      finishUrl: this.#stepUrl('finish'),
      failUrl: this.#stepUrl('fail', 'interrupted'),
      token,
      parcel,
      storage: config.storage,
      frame: asksFrame ? frame : undefined,
    } as const;
    const fallback = this.#stepUrl('fail', 'no-script');
    return pageResponse(config, 'new', page, fallback, this.#cookies.changes);
  }

  #recordStorage(report: unknown): void {
    if (!this.#attempt?.storage) return;
    const event = storageEventOf(report);
    // A partial move is not repeated: that would bring back keys that the user has since deleted.
    if (event.outcome !== 'unavailable') this.#cookies.record('storage', 'moved');
    handoffEvents.storageCopied.publish(event);
  }

  async #logIn(token: unknown): Promise<void> {
    const [cookies, attempt] = [this.#cookies, this.#attempt];
    if (token === undefined) {
      if (attempt?.session) handoffEvents.completed.publish({ outcome: 'anonymous' });
      return;
    }
    const { redis, sessions } = this.#site;
    const claims = await openToken(this.#config, typeof token === 'string' ? token : '');
    await spendToken(redis, claims, attempt?.session ? attempt.challenge : undefined);
    const event = await sessions.admit(claims, this.#request, this.#context, cookies.changes);
    cookies.record('session', 'moved');
    handoffEvents.completed.publish(event);
  }

  /** Records the end of the trip, and gives an address that will not start another. */
  #close(destination: 'page' | 'login'): string {
    const { config, loginPath, returnParameter } = this.#site;
    if (this.#attempt !== undefined) this.#cookies.closeAttempt(this.#attempt);
    let url = config.newOrigin + this.#to;
    // A trip for storage alone has no login to fail.
    if (destination === 'login' && this.#attempt?.session !== false) {
      const login = new URL(config.newOrigin + loginPath);
      // The application will redirect to this on its own, where `//host` would name another site.
      const to = this.#to.replace(/^\/+/, '/');
      if (new URL(url).pathname !== login.pathname)
        url = withParameter(login.href, returnParameter, to);
    }
    return isTripDue(config, this.#cookies) ? withParameter(url, SKIP_PARAMETER, 'skip') : url;
  }
}
