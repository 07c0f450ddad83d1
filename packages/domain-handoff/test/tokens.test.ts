import { startProxy, startRedis } from '@sluiceway/harness';
import { createRedis } from '@sluiceway/redis';
import fc from 'fast-check';
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createSites, NEW, OLD, SECRET, Visitor, watchEvents } from './fixtures/sites.js';

const server = await startRedis();
const redis = createRedis({ url: server.url });
afterEach(() => void vi.useRealTimers());
afterAll(async () => {
  await redis.close();
  await server.stop();
});

const LOGIN = `${NEW}/login?returnTo=%2Fa`;
const OTHER_SECRET = 'another secret of more than thirty-two characters';
const HALF_DAY_MS = 12 * 3_600_000;

/** Ada's visit, stopped where the old site has given her a token. */
async function setOut(options = {}, connection = redis) {
  const events = watchEvents();
  const visitor = new Visitor(createSites(connection, options), 'ada');
  return { events, visitor, step: await visitor.begin(`${OLD}/a`) };
}

async function expectRefusal({ events, visitor, step }, reason) {
  expect(step.url ?? (await visitor.deliver(step))).toBe(LOGIN);
  expect([visitor.user, events.reasons()]).toEqual([undefined, [reason]]);
}

describe('a token', () => {
  test('hides the user, and carries extra values to the hooks', async () => {
    const extra = { plan: 'golden', tags: ['é', null] };
    const mapUser = vi.fn(() => 70n);
    const startSession = vi.fn(
      () =>
        new Headers([
          ['set-cookie', 'user=70'],
          ['set-cookie', 'b=1'],
        ]),
    );
    const { visitor, step } = await setOut({
      old: { currentUser: () => ({ id: 7, extra }) },
      next: { mapUser, startSession },
    });
    const parts = step.token.split('.').map((part) => Buffer.from(part, 'base64url'));
    expect(Buffer.concat(parts).toString()).not.toContain('golden');
    await visitor.deliver(step);
    expect(mapUser.mock.calls[0][0]).toEqual({ id: '7', extra });
    expect(startSession.mock.calls[0][0]).toEqual({ id: '70', oldId: '7', extra });
    expect([visitor.user, visitor.jars[NEW].get('b')]).toEqual(['70', '1']);
  });

  test('is valid for 10 s', async () => {
    vi.setSystemTime(Date.now() + 60_000);
    const [early, late] = [await setOut(), await setOut()];
    vi.setSystemTime(Date.now() + 9999);
    expect(await early.visitor.deliver(early.step)).toBe(`${NEW}/a`);
    vi.setSystemTime(Date.now() + 1);
    await expectRefusal(late, 'expired');
  });

  test("expires by Redis's clock too, where the hosts' clocks are slow", async () => {
    vi.setSystemTime(Date.now() - 60_000);
    await expectRefusal(await setOut(), 'expired');
  });

  test('from a clock far ahead is refused', async () => {
    vi.setSystemTime(Date.now() + 120_000);
    const trip = await setOut();
    vi.useRealTimers();
    await expectRefusal(trip, 'clock-skew');
  });

  test('logs in one of many that present it at once, and leaves only an expiring mark', async () => {
    await server.client.flushall();
    const { events, visitor, step } = await setOut();
    const copies = Array.from({ length: 20 }, () => new Visitor(createSites(redis)));
    for (const copy of copies) copy.jars[NEW] = new Map(visitor.jars[NEW]);
    await Promise.all(copies.map((copy) => copy.deliver(step)));
    expect(copies.filter(({ user }) => user === 'ada')).toHaveLength(1);
    expect(events.reasons()).toEqual(Array(19).fill('replayed'));
    const [key, ...others] = await server.client.keys('*');
    expect(others).toEqual([]);
    expect(await server.client.pttl(key)).toSatisfy((ms) => ms > 0 && ms <= 11_000);
  });

  test('is not taken for a replay when the reply from Redis is lost', async () => {
    const proxy = await startProxy(server.port);
    const flaky = createRedis({ url: `redis://127.0.0.1:${proxy.port}` });
    onTestFinished(() => flaky.close().then(proxy.stop));
    await new Visitor(createSites(flaky), 'bob').visit(`${OLD}/loads-the-script`);
    const { visitor, step } = await setOut({}, flaky);
    await Promise.all([proxy.dropReplyTo('domain-handoff'), visitor.deliver(step)]);
    expect(visitor.user).toBe('ada');
  });

  test('with any character changed is refused', async () => {
    const { visitor, step } = await setOut({ shared: { tokenLifetime: '5m' } });
    const { token } = step;
    await fc.assert(
      fc.asyncProperty(
        fc.nat(token.length - 1),
        fc.constantFrom(...'ABQgw0_.= '),
        async (at, letter) => {
          fc.pre(token[at] !== letter);
          const copy = new Visitor(visitor.sites);
          copy.jars[NEW] = new Map(visitor.jars[NEW]);
          const altered = token.slice(0, at) + letter + token.slice(at + 1);
          expect(await copy.deliver({ ...step, token: altered })).toBe(LOGIN);
        },
      ),
    );
    expect(await visitor.deliver(step)).toBe(`${NEW}/a`);
  });

  test('for another site is refused, though the secret is the same', async () => {
    const trip = await setOut();
    trip.visitor.sites[OLD] = createSites(redis, { old: { newOrigin: 'https://other.test' } })[OLD];
    const { url } = trip.visitor.trail.at(-1)!;
    trip.step.token = (await trip.visitor.begin(url)).token;
    await expectRefusal(trip, 'wrong-site');
  });

  test('posted by another site is refused', async () => {
    const { events, visitor, step } = await setOut();
    expect(await visitor.deliver(step, 'https://other.test')).toBe(LOGIN);
    expect([visitor.user, events.reasons()]).toEqual([undefined, ['wrong-origin']]);
  });

  test.each([
    ['invalid-token', { not: 'text' }],
    ['invalid-token', ''],
    ['bad-request', 'x'.repeat(20_000)],
  ])('that is none is refused as %s', async (reason, token) => {
    const trip = await setOut();
    await expectRefusal({ ...trip, step: { ...trip.step, token } }, reason);
  });
});

describe('keys', () => {
  const nextRotation = () => (Math.floor(Date.now() / HALF_DAY_MS) + 2) * HALF_DAY_MS;
  const keyId = ({ token }) => JSON.parse(atob(token.split('.')[0])).kid;

  test('rotate every 12 hours, and decrypt through the overlap only', async () => {
    const rotation = nextRotation();
    vi.setSystemTime(rotation - HALF_DAY_MS);
    const first = await setOut();
    vi.setSystemTime(rotation - 1);
    const [within, past] = [await setOut(), await setOut()];
    expect(keyId(within.step)).toBe(keyId(first.step));
    vi.setSystemTime(rotation + 5000);
    expect(keyId((await setOut()).step)).not.toBe(keyId(first.step));
    expect(await within.visitor.deliver(within.step)).toBe(`${NEW}/a`);
    vi.setSystemTime(rotation + 300_000);
    await expectRefusal(past, 'retired-key');
  });

  test('of any listed secret decrypt, and those of a removed one do not', async () => {
    const listed = await setOut({ next: { secret: [OTHER_SECRET, SECRET] } });
    expect(await listed.visitor.deliver(listed.step)).toBe(`${NEW}/a`);
    await expectRefusal(await setOut({ next: { secret: OTHER_SECRET } }), 'retired-key');
  });

  test('come from a provider, which is read once, and again for a secret not yet seen', async () => {
    const vault = vi.fn(async () => [SECRET]);
    const sites = createSites(redis, { next: { secret: vault } });
    await Promise.all(['ada', 'bob'].map((user) => new Visitor(sites, user).visit(`${OLD}/`)));
    expect(vault).toHaveBeenCalledTimes(1);
    vault.mockResolvedValue([OTHER_SECRET, SECRET]);
    sites[OLD] = createSites(redis, { old: { secret: vault } })[OLD];
    const visitor = new Visitor(sites, 'eve');
    await visitor.visit(`${OLD}/`);
    expect(visitor.user).toBe('eve');
  });

  test('of a secret that has left the vault stop working within a minute', async () => {
    const secret = vi.fn(async () => SECRET);
    const trip = await setOut({ next: { secret } });
    await new Visitor(trip.visitor.sites, 'bob').visit(`${OLD}/`);
    secret.mockResolvedValue(OTHER_SECRET);
    const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_001);
    onTestFinished(() => clock.mockRestore());
    await expectRefusal(trip, 'retired-key');
  });

  test('are asked for again after the provider fails', async () => {
    const secret = vi.fn(async () => SECRET).mockRejectedValueOnce(new Error('sealed'));
    const trip = await setOut({ old: { secret } });
    await expectRefusal(trip, 'keys-unavailable');
    expect(trip.events.failed[0]).toMatchObject({ site: 'old', error: { message: 'sealed' } });
    await trip.visitor.visit(`${OLD}/a`);
    expect(trip.visitor.user).toBe('ada');
  });
});

describe('a failure ends at the login page', () => {
  const broken = () => {
    throw new Error('broken');
  };
  const huge = () => ({ id: 1, extra: 'x'.repeat(9000) });
  test.each([
    ["the old site's currentUser throws", 'application-error', { old: { currentUser: broken } }],
    ['it gives no id', 'application-error', { old: { currentUser: () => ({ name: 'ada' }) } }],
    ['its extra values are too large', 'application-error', { old: { currentUser: huge } }],
    ["the new site's currentUser throws", 'application-error', { next: { currentUser: broken } }],
    ['startSession throws', 'application-error', { next: { startSession: broken } }],
    [
      'mapUser hangs',
      'application-error',
      { next: { timeout: 20, mapUser: () => new Promise(() => {}) } },
    ],
    ['mapUser finds nobody', 'unknown-user', { next: { mapUser: () => undefined } }],
    ['the provider gives a short secret', 'keys-unavailable', { next: { secret: () => 'short' } }],
  ])('when %s', async (_, reason, options) => {
    await expectRefusal(await setOut(options), reason);
  });

  test('when Redis is away', async () => {
    const proxy = await startProxy(server.port);
    proxy.delayMs = 500;
    const slow = createRedis({ url: `redis://127.0.0.1:${proxy.port}`, timeout: 50 });
    onTestFinished(() => slow.close().then(proxy.stop));
    await expectRefusal(await setOut({}, slow), 'redis-unavailable');
  });

  test('when a page of the trip is opened again', async () => {
    const { events, visitor, step } = await setOut();
    expect(await visitor.visit(step.receiveUrl)).toBe(LOGIN);
    expect(events.reasons()).toEqual(['interrupted']);
  });

  test('that the options name', async () => {
    const next = { loginPath: '/signin?lang=en', returnParameter: 'next', startSession: broken };
    const { visitor, step } = await setOut({ next });
    expect(await visitor.deliver(step)).toBe(`${NEW}/signin?lang=en&next=%2Fa`);
  });
});

test('sessionCookie keeps any session, and logs in where there is none', async () => {
  const options = { next: { currentUser: undefined, sessionCookie: 'user' } };
  const [taken, free] = [await setOut(options), await setOut(options)];
  taken.visitor.jars[NEW].set('user', 'bob');
  for (const { visitor, step } of [taken, free]) await visitor.deliver(step);
  expect([taken.visitor.user, free.visitor.user]).toEqual(['bob', 'ada']);
  expect(taken.events.completed).toEqual([
    { outcome: 'kept' },
    { outcome: 'moved', userId: 'ada' },
  ]);
});
