import { startRedis } from '@sluiceway/harness';
import { createRedis } from '@sluiceway/redis';
import fc from 'fast-check';
import { afterAll, afterEach, describe, expect, test, vi } from 'vitest';
import { createSites, NEW, OLD, PAGE_HEADERS, Visitor, watchEvents } from './fixtures/sites.js';

const server = await startRedis();
const redis = createRedis({ url: server.url });
const sites = createSites(redis);
afterEach(() => void vi.useRealTimers());
afterAll(async () => {
  await redis.close();
  await server.stop();
});

describe('a person', () => {
  test.each([OLD, NEW])('who opens %s arrives at the same address, logged in', async (origin) => {
    const events = watchEvents();
    const visitor = new Visitor(sites, 'ada');
    const path = '/a%2Fb/%C3%A9?x=1+2&x=%20&flag';
    expect(await visitor.visit(origin + path)).toBe(NEW + path);
    expect(visitor.user).toBe('ada');
    expect(events.started).toEqual([{ entry: origin === OLD ? 'old' : 'new' }]);
    expect(events.completed).toEqual([{ outcome: 'moved', userId: 'ada' }]);
    const answers = visitor.trail.flatMap(({ response }) => response ?? []);
    expect(new Set(answers.map((one) => one.headers.get('cache-control')))).toEqual(
      new Set(['no-store']),
    );
  });

  test('who logs out of the new site is not logged in again by a direct visit', async () => {
    const visitor = new Visitor(sites, 'ada');
    await visitor.visit(`${NEW}/`);
    visitor.jars[NEW].delete('user');
    visitor.trail = [];
    await visitor.visit(`${NEW}/`);
    expect(visitor.trail).toHaveLength(1);
  });

  test('who has moved follows an old link with no second trip', async () => {
    const visitor = new Visitor(sites, 'ada');
    await visitor.visit(`${NEW}/`);
    visitor.trail = [];
    expect(await visitor.visit(`${OLD}/a`)).toBe(`${NEW}/a`);
    expect(visitor.oldSiteRequests).toBe(1);
  });

  test('who is anonymous makes one trip, and is handed off after a later login on the old site', async () => {
    const events = watchEvents();
    const visitor = new Visitor(sites);
    expect(await visitor.visit(`${NEW}/pricing`)).toBe(`${NEW}/pricing`);
    await visitor.visit(`${NEW}/about`);
    expect(events.completed).toEqual([{ outcome: 'anonymous' }]);
    visitor.jars[OLD].set('user', 'ada');
    await visitor.visit(`${OLD}/home`);
    expect(visitor.user).toBe('ada');
  });

  test('who is logged in on the new site makes no trip for a session', async () => {
    const visitor = new Visitor(sites, 'ada');
    visitor.jars[NEW].set('user', 'bob');
    expect(await visitor.visit(`${NEW}/a`)).toBe(`${NEW}/a`);
    expect([visitor.user, visitor.oldSiteRequests]).toEqual(['bob', 0]);
  });

  test('makes a trip for storage alone when it is listed later, which logs nobody in', async () => {
    const visitor = new Visitor(sites, 'ada');
    await visitor.visit(`${NEW}/`);
    visitor.jars[NEW].delete('user');
    visitor.sites = createSites(redis, { shared: { storage: { keys: ['theme'] } } });
    const step = await visitor.begin(`${NEW}/`);
    expect([step.token, step.storage.keys]).toEqual([undefined, ['theme']]);
    await visitor.deliver(step);
    expect(Object.fromEntries(visitor.jars[NEW])).toEqual({
      '__Host-sluiceway-handoff-v1-session': 'moved',
      '__Host-sluiceway-handoff-v1-storage': 'moved',
    });
  });

  test('with two tabs on their way finishes both, in either order', async () => {
    const events = watchEvents();
    const visitor = new Visitor(sites, 'ada');
    const first = await visitor.begin(`${NEW}/1`);
    const second = await visitor.begin(`${NEW}/2`);
    expect(await visitor.deliver(second)).toBe(`${NEW}/2`);
    expect(await visitor.deliver(first)).toBe(`${NEW}/1`);
    expect(events.completed.map(({ outcome }) => outcome)).toEqual(['moved', 'kept']);
  });

  test('whose trip never came back is not sent again', async () => {
    const visitor = new Visitor(sites, 'ada');
    await visitor.begin(`${NEW}/`);
    vi.setSystemTime(Date.now() + 10_000);
    expect(await visitor.begin(`${NEW}/`)).toEqual({ url: `${NEW}/` });
  });

  test('who abandons many trips holds a bounded number of nonces', async () => {
    const visitor = new Visitor(sites, 'ada');
    for (let trips = 0; trips < 50; trips++) await visitor.request(`${NEW}/_handoff/start`);
    expect(visitor.jars[NEW].size).toBe(40);
  });

  test.each([
    ['a current browser', PAGE_HEADERS],
    ['a client without fetch metadata', { accept: 'text/html' }],
  ])('who refuses cookies in %s reaches the page', async (_, headers) => {
    const events = watchEvents();
    for (const origin of [OLD, NEW]) {
      const visitor = Object.assign(new Visitor(sites), { keepsCookies: false, headers });
      expect(await visitor.visit(`${origin}/a?b=%20`)).toBe(
        `${NEW}/a?b=%20&sluiceway_handoff=skip`,
      );
    }
    expect(events.reasons()).toEqual(['no-cookies', 'no-cookies']);
  });

  test('whose cookies vanish on the way does not loop', async () => {
    const visitor = new Visitor(sites, 'ada');
    const step = await visitor.begin(`${NEW}/a`);
    visitor.jars[NEW].clear();
    expect(await visitor.deliver(step)).toBe(`${NEW}/login?returnTo=%2Fa&sluiceway_handoff=skip`);
  });

  test('with an address too long to carry reaches it with no trip', async () => {
    const path = `/?q=${'x'.repeat(7000)}`;
    const visitor = new Visitor(sites, 'ada');
    expect(await visitor.visit(OLD + path)).toBe(NEW + path);
    expect(visitor.trail).toHaveLength(2);
  });
});

describe('other requests', () => {
  const googlebot = 'Mozilla/5.0 (compatible; Googlebot/2.1)';
  test.each([
    ['a crawler', 301, { headers: { accept: 'text/html', 'user-agent': googlebot } }],
    ['an API call', 301, { headers: { accept: 'application/json' } }],
    ['a fetch of HTML', 301, { headers: { accept: 'text/html', 'sec-fetch-mode': 'cors' } }],
    ['an image', 301, { headers: { 'sec-fetch-mode': 'no-cors', 'sec-fetch-dest': 'image' } }],
    ['an iframe', 301, { headers: { ...PAGE_HEADERS, 'sec-fetch-dest': 'iframe' } }],
    ['a HEAD', 301, { method: 'HEAD', headers: PAGE_HEADERS }],
    ['a form post', 308, { method: 'POST', headers: PAGE_HEADERS, body: 'a=1' }],
    ['a DELETE', 308, { method: 'DELETE' }],
  ])('%s gets a %i from the old site, and the application on the new', async (_, status, init) => {
    const { status: given, headers } = (await sites[OLD](new Request(`${OLD}/a?b`, init)))!;
    expect([given, headers.get('location')]).toEqual([status, `${NEW}/a?b`]);
    expect(await sites[NEW](new Request(`${NEW}/a?b`, init))).toBeUndefined();
    const send = await sites[OLD](new Request(`${OLD}/_handoff/send?challenge=x`, init));
    expect(send!.status).toBe(404);
  });

  test.each([OLD, NEW])('a prefetch from %s is declined', async (origin) => {
    const headers = { ...PAGE_HEADERS, 'sec-purpose': 'prefetch;prerender' };
    expect((await sites[origin](new Request(origin, { headers })))!.status).toBe(503);
  });

  test.each([
    [['/callback', '/api/*']],
    [(request) => /^\/(callback$|api\/)/.test(new URL(request.url).pathname)],
  ])('listed routes reach the application', async (except) => {
    const visitor = new Visitor(createSites(redis, { old: { except }, next: { except } }));
    for (const origin of [OLD, NEW]) {
      expect(await visitor.request(`${origin}/callback?code=1`)).toBeUndefined();
      expect(await visitor.request(`${origin}/api/a/b`)).toBeUndefined();
      expect((await visitor.request(`${origin}/callback/more`))!.status).toBe(302);
    }
  });
});

describe('addresses', () => {
  test('never come from the Host header', async () => {
    const headers = { ...PAGE_HEADERS, host: 'other.test', 'x-forwarded-host': 'other.test' };
    for (const site of [OLD, NEW]) {
      const response = await sites[site](new Request('https://other.test/a', { headers }));
      expect(new URL(response!.headers.get('location')!).origin).toBe(NEW);
    }
  });

  test('stay on the new site, whatever the return path', async () => {
    const pieces = [
      '/',
      '//',
      '\\',
      '.',
      '..',
      '@',
      ':',
      '\t',
      '\r\n',
      '#',
      '?',
      '%2f',
      '"><',
      'é',
    ];
    const piece = fc.constantFrom(
      ...pieces,
      'other.test',
      'https:',
      'javascript:',
      '/_handoff/start',
    );
    await fc.assert(
      fc.asyncProperty(fc.array(piece, { maxLength: 6 }), async (parts) => {
        const query = new URLSearchParams({ to: parts.join('') });
        const page = new URL(
          await new Visitor(sites, 'ada').visit(`${NEW}/_handoff/start?${query}`),
        );
        expect(page.origin).toBe(NEW);
        const login = new URL(await new Visitor(sites).visit(`${NEW}/_handoff/fail?${query}`));
        expect(new URL(login.searchParams.get('returnTo')!, NEW).origin).toBe(NEW);
      }),
      {
        examples: [
          [['//other.test']],
          [['/\\other.test']],
          [['/.//other.test']],
          [['@other.test']],
        ],
      },
    );
  });
});
