import { deferred, hasPrograms, startRedis } from '@sluiceway/harness';
import { launchBrowser } from '@sluiceway/harness/browser';
import { createRedis } from '@sluiceway/redis';
import { afterAll, afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { createPerson } from './fixtures/people.js';
import { HOSTS, startSites } from './fixtures/servers.js';
import { watchEvents } from './fixtures/sites.js';

const SETTINGS = { theme: 'dark', 'editor:note': '</script>"\'&é😀\r\n=' };

describe.runIf(hasPrograms('chromium', 'openssl'))('in Chromium', () => {
  let server;
  let redis;
  let browser;
  beforeAll(async () => {
    [server, browser] = await Promise.all([startRedis(), launchBrowser(HOSTS)]);
    redis = createRedis({ url: server.url });
  });
  afterEach(() => void vi.useRealTimers());
  afterAll(async () => {
    await Promise.all([browser.close(), redis.close()]);
    await server.stop();
  });

  async function setUp(profile = {}, options = {}) {
    const sites = await startSites(redis, options);
    return {
      ...sites,
      sites,
      events: watchEvents(),
      person: await createPerson(browser, sites, profile),
    };
  }

  test('a cross-site iframe sees empty storage', async () => {
    const { person, oldOrigin, newOrigin } = await setUp({ storage: SETTINGS });
    expect(await person.stored()).toEqual(SETTINGS);
    await person.page.goto(`${newOrigin}/blank`);
    await person.page.setContent(`<iframe src="${oldOrigin}/blank"></iframe>`);
    const frame = person.page.frameLocator('iframe').getByText('A page of the old site');
    expect(await frame.evaluate(() => localStorage.length)).toBe(0);
  });

  test.each(['oldOrigin', 'newOrigin'])(
    'a visit to %s ends logged in, with the settings',
    async (entry) => {
      const storage = { ...SETTINGS, unlisted: 'stays behind' };
      const { person, sites, newOrigin, log, events } = await setUp({ user: 'ada', storage });
      const posted = person.page.waitForRequest(/receive/);
      const path = '/reports/7?sort=a%20b&flag#chart';
      // A locator would touch the pages on the way, which counts as a click and adds to the history.
      await person.page.goto(sites[entry] + path, { waitUntil: 'commit' });
      await person.page.waitForURL((url) => url.href === newOrigin + path);
      expect(await person.arrival()).toEqual({ user: 'ada', url: newOrigin + path });
      expect(await person.stored()).toEqual(SETTINGS);
      expect(events.storageCopied).toEqual([{ outcome: 'moved', written: 2, kept: 0, dropped: 0 }]);
      expect([person.errors, events.failed]).toEqual([[], []]);

      const [, ciphertext] = /"token":"(?:[\w-]*\.){3}([\w-]+)/.exec((await posted).postData())!;
      expect(log.join('\n')).not.toContain(ciphertext);
      const cookies = (await person.context.cookies(newOrigin)).map(({ name, value }) => [
        name,
        value,
      ]);
      expect(Object.fromEntries(cookies)).toEqual({
        user: 'ada',
        '__Host-sluiceway-handoff-v1-session': 'moved',
        '__Host-sluiceway-handoff-v1-storage': 'moved',
      });

      await person.page.goBack();
      expect(person.page.url()).toBe(`${sites.oldOrigin}/blank`);
      await person.visit(`${newOrigin}/again`);
      expect(events.started).toHaveLength(1);
    },
  );

  test('single sign-on finishes on the old site, and the handoff resumes', async () => {
    const { person, oldOrigin, newOrigin, events } = await setUp({ storage: SETTINGS });
    expect(await person.visit(`${newOrigin}/`)).toEqual({
      user: 'anonymous',
      url: `${newOrigin}/`,
    });
    await person.page.goto(`${oldOrigin}/sso/start`);
    expect(person.page.url()).toContain('//idp.test');
    await person.page.getByRole('button').click();
    expect(await person.arrival()).toEqual({ user: 'ada', url: `${newOrigin}/inbox?from=sso` });
    expect(await person.stored()).toEqual(SETTINGS);
    expect(events.completed.map(({ outcome }) => outcome)).toEqual(['anonymous', 'moved']);
  });

  test('a Strict session on the old site is found, from a link on a third site', async () => {
    const { person, oldOrigin, newOrigin, log } = await setUp({ user: 'ada', sameSite: 'Strict' });
    await person.page.goto(`${oldOrigin.replace('old', 'idp')}/blank`);
    await person.page.setContent(`<a href="${oldOrigin}/a#b">Open</a>`);
    await person.page.getByRole('link').click();
    expect(await person.arrival()).toEqual({ user: 'ada', url: `${newOrigin}/a#b` });
    expect(log.join('\n')).toContain('again=1');
  });

  test('two tabs that open at once are both logged in', async () => {
    const { person, newOrigin, events } = await setUp({ user: 'ada' });
    const tabs = [person.page, await person.context.newPage()];
    const arrivals = await Promise.all(
      tabs.map((tab, at) => person.visit(`${newOrigin}/${at}`, tab)),
    );
    expect(arrivals).toEqual([0, 1].map((at) => ({ user: 'ada', url: `${newOrigin}/${at}` })));
    expect(events.failed).toEqual([]);
  });

  test("another user's session is left as it is", async () => {
    const { person, oldOrigin, newOrigin, events } = await setUp({ user: 'ada' });
    await person.context.addCookies([
      { name: 'user', value: 'bob', url: newOrigin, sameSite: 'Strict' },
    ]);
    expect(await person.visit(`${oldOrigin}/a`)).toEqual({
      user: 'bob',
      url: `${newOrigin}/login?returnTo=%2Fa`,
    });
    expect(events.reasons()).toEqual(['other-user']);
  });

  test('without cookies the page is reached, even if the application tidies its address', async () => {
    const { person, oldOrigin, newOrigin, listeners, events } = await setUp();
    const application = listeners.new;
    listeners.new = (req, res) =>
      application(Object.assign(req, { headers: { ...req.headers, cookie: '' } }), res);
    expect(await person.visit(`${oldOrigin}/tidy#a`)).toEqual({
      user: 'anonymous',
      url: `${newOrigin}/tidy#a`,
    });
    expect(events.reasons()).toEqual(['no-cookies']);
  });

  test.each([
    ['ada', '/login?returnTo=%2Fa'],
    [undefined, '/a'],
  ])('without scripts the user %s ends at %s', async (user, path) => {
    const { person, oldOrigin, newOrigin, events } = await setUp({
      user,
      javaScriptEnabled: false,
    });
    expect(await person.visit(`${oldOrigin}/a`)).toEqual({
      user: 'anonymous',
      url: newOrigin + path,
    });
    expect(events.reasons()).toEqual(['no-script']);
  });

  describe('storage', () => {
    test('keeps newer values, and leaves behind what is past the cap', async () => {
      const storage = {
        theme: 'dark',
        'editor:big': 'x'.repeat(256 * 1024),
        'editor:fits': 'é'.repeat(125 * 1024),
      };
      const { person, oldOrigin, newOrigin, events } = await setUp({ user: 'ada', storage });
      await person.store(newOrigin, { theme: 'light' });
      expect((await person.visit(oldOrigin)).user).toBe('ada');
      expect(await person.stored()).toEqual({
        theme: 'light',
        'editor:fits': storage['editor:fits'],
      });
      expect(events.storageCopied).toEqual([
        { outcome: 'partial', written: 1, kept: 1, dropped: 1 },
      ]);
    });

    test('that is full does not block the login', async () => {
      const { person, oldOrigin, newOrigin, events } = await setUp({
        user: 'ada',
        storage: SETTINGS,
      });
      await person.page.goto(`${newOrigin}/blank`);
      await person.page.evaluate(() => {
        for (let size = 2 ** 22, key = 0; size >= 1; ) {
          try {
            localStorage.setItem(String(key++), 'x'.repeat(size));
          } catch {
            size /= 2;
          }
        }
      });
      expect((await person.visit(oldOrigin)).user).toBe('ada');
      expect(events.storageCopied).toEqual([
        { outcome: 'partial', written: 0, kept: 0, dropped: 2 },
      ]);
    });

    test.each(['old.test', 'new.test'])(
      'that is blocked on %s does not block the login',
      async (host) => {
        const { person, oldOrigin, events } = await setUp({ user: 'ada', storage: SETTINGS });
        await person.context.addInitScript(
          `if (location.hostname === '${host}') Object.defineProperty(window, 'localStorage', {
          get() { throw new DOMException('Access is denied', 'SecurityError'); } });`,
        );
        expect((await person.visit(oldOrigin)).user).toBe('ada');
        expect(events.storageCopied).toMatchObject([{ outcome: 'unavailable' }]);
      },
    );

    test.each(['old', 'new'])(
      'moves by iframe within one site, for a user of the %s host',
      async (host) => {
        const shared = { storage: { keys: ['theme', 'editor:*'], method: 'iframe' } };
        const { person, sites, newOrigin } = await setUp(
          { storage: SETTINGS },
          { domain: 'shop.test', shared },
        );
        await person.context.addCookies([
          { name: 'user', value: 'ada', url: sites[`${host}Origin`] },
        ]);
        const bodies: string[] = [];
        person.page.on('request', (request) => bodies.push(request.postData()));
        expect(await person.visit(`${newOrigin}/a`)).toEqual({
          user: 'ada',
          url: `${newOrigin}/a`,
        });
        expect(await person.stored()).toEqual(SETTINGS);
        expect(bodies.join()).not.toContain('dark');
      },
    );
  });

  describe('a token is refused', () => {
    /** Ada's trip, where `change` sees her token as her browser hands it in, and may swap it. */
    async function travel({ person, oldOrigin }, change) {
      await person.page.route(
        /finish/,
        async (route) => {
          const message = JSON.parse(route.request().postData());
          const token = (await change(message.token)) ?? message.token;
          await route.continue({ postData: JSON.stringify({ ...message, token }) });
        },
        { times: 1 },
      );
      return person.visit(`${oldOrigin}/a`);
    }

    async function expectRefusal(trip, reason, change) {
      const url = `${trip.newOrigin}/login?returnTo=%2Fa`;
      expect(await travel(trip, change)).toEqual({ user: 'anonymous', url });
      expect(trip.events.reasons()).toEqual([reason]);
    }

    test('when expired', async () => {
      const trip = await setUp({ user: 'ada' }, { shared: { tokenLifetime: undefined } });
      await expectRefusal(trip, 'expired', () => void vi.setSystemTime(Date.now() + 10_000));
    });

    test('when replayed, even with its nonce', async () => {
      const trip = await setUp({ user: 'ada' });
      const { page, context } = trip.person;
      const sent = page.waitForRequest(/send/);
      let token;
      let cookies;
      const first = await travel(trip, async (given) => {
        [token, cookies] = [given, await context.cookies()];
      });
      expect(first.user).toBe('ada');
      await context.clearCookies();
      await context.addCookies(cookies);
      await page.route(/finish/, (route) =>
        route.continue({ postData: JSON.stringify({ token }) }),
      );
      const second = await trip.person.visit((await sent).url());
      expect(second).toEqual({ user: 'anonymous', url: `${trip.newOrigin}/login?returnTo=%2Fa` });
      expect(trip.events.reasons()).toEqual(['replayed']);
    });

    test('when altered', async () => {
      await expectRefusal(await setUp({ user: 'ada' }), 'invalid-token', (token) => {
        const parts = token.split('.');
        const bytes = Buffer.from(parts[3], 'base64url');
        bytes[0] ^= 1;
        return parts.with(3, bytes.toString('base64url')).join('.');
      });
    });

    test('in the wrong browser, and still works in the right one', async () => {
      const trip = await setUp({ user: 'ada' });
      const [token, refused] = [deferred<string>(), deferred()];
      const owner = travel(trip, (given) => {
        token.resolve(given);
        return refused.promise;
      });
      const person = await createPerson(browser, trip.sites);
      await expectRefusal({ ...trip, person }, 'wrong-browser', () => token.promise);
      refused.resolve();
      expect((await owner).user).toBe('ada');
    });

    test('when its key is retired', async () => {
      const pastOverlap = 12 * 3_600_000 + 300_000;
      await expectRefusal(
        await setUp({ user: 'ada' }),
        'retired-key',
        () => void vi.setSystemTime(Date.now() + pastOverlap),
      );
    });
  });
});
