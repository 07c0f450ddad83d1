import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually, type RedisServer, startProxy, startRedis } from '@sluiceway/harness';
import { acquireLease, createSettings, type Lease } from '@sluiceway/redis';
import { createMirror } from '@sluiceway/redis/internal';
import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { connectByUrl, everyClient, open } from './clients.js';

let server: RedisServer;

beforeAll(async () => {
  server = await startRedis();
});
beforeEach(() => server.client.flushall());
afterAll(() => server.stop());

describe.each(everyClient)('signals through $name', ({ connect }) => {
  it('reach each listener until it stops', async () => {
    const redis = connect(server.port);
    const heard: string[] = [];
    const stop = await redis.subscribe('news', (message) => heard.push(`a ${message}`));
    await redis.subscribe('news', (message) => heard.push(`b ${message}`));
    await redis.publish('news', '1');
    await eventually(() => heard.length === 2);
    stop();
    await redis.publish('news', '2');
    await eventually(() => expect(heard).toEqual(['a 1', 'b 1', 'b 2']));
  });

  it('tell listeners to read again after a reconnect, and go on arriving', async () => {
    const redis = connect(server.port);
    const heard: unknown[] = [];
    await redis.subscribe('news', (message) => heard.push(message));
    await server.client.client('KILL', 'TYPE', 'pubsub');
    await eventually(() => heard.length === 1);
    await redis.publish('news', 'back');
    await eventually(() => expect(heard).toEqual([undefined, 'back']));
  });
});

it('keeps signals within their namespace and database', async () => {
  const redis = connectByUrl(server.port);
  const heard: unknown[] = [];
  await redis.subscribe('news', (message) => heard.push(message));
  await connectByUrl(server.port, { namespace: 'other' }).publish('news', 'other namespace');
  await open({ url: `${server.url}/1` }).publish('news', 'other database');
  await redis.publish('news', 'ours');
  await eventually(() => expect(heard).toEqual(['ours']));
});

describe('a lease', () => {
  it('has one holder, outlasts its length, and leaves no key when released', async () => {
    const redis = connectByUrl(server.port);
    const lease = (await acquireLease(redis, 'a', { lease: '1s' })) as Lease;
    await delay(1_200);
    expect(await acquireLease(redis, 'a')).toBeUndefined();
    await lease.release();
    expect(lease.signal.reason.code).toBe('LEASE_RELEASED');
    expect(await server.client.dbsize()).toBe(0);
  });

  it('tells a holder that lost it, whose release leaves the new holder alone', async () => {
    const redis = connectByUrl(server.port);
    const first = (await acquireLease(redis, 'a', { lease: 600 })) as Lease;
    await server.client.flushall();
    expect(await acquireLease(redis, 'a')).toBeDefined();
    await eventually(() => first.signal.reason?.code === 'LEASE_LOST');
    await first.release();
    expect(await acquireLease(redis, 'a')).toBeUndefined();
  });

  it('is given up when Redis stays away for its length', async () => {
    const proxy = await startProxy(server.port);
    const lease = (await acquireLease(connectByUrl(proxy.port), 'a', { lease: 500 })) as Lease;
    await Promise.all([once(lease.signal, 'abort'), proxy.stop()]);
    expect(lease.signal.reason.code).toBe('LEASE_LOST');
  });

  it('ends with the connection, even if it was granted during the close', async () => {
    const redis = connectByUrl(server.port);
    await acquireLease(redis, 'early');
    const [late] = await Promise.all([acquireLease(redis, 'late'), redis.close()]);
    await eventually(() => late?.signal.aborted === true);
    expect(await server.client.keys('*early*')).toEqual([]);
  });
});

describe('live settings', () => {
  it('reach another process by signal, and fall back when unset', async () => {
    const limit = createSettings(connectByUrl(server.port), { interval: '1h' }).live('limit', 5);
    const operator = createSettings(connectByUrl(server.port));
    const seen: number[] = [];
    limit.onChange((value) => seen.push(value));
    await limit.ready();
    await operator.set('limit', 0);
    await eventually(() => limit.get() === 0);
    expect(await operator.list()).toEqual({ limit: 0 });
    await operator.unset('limit');
    await eventually(() => expect(seen).toEqual([0, 5]));
  });

  it('follow the provider, keep its last answer while it fails, and let Redis win', async () => {
    let answer = (): number => 7;
    let asked = 0;
    const provider = () => (++asked > 0 ? answer() : undefined);
    const settings = createSettings(connectByUrl(server.port), { provider, interval: 10 });
    const limit = settings.live('limit', 5);
    await limit.ready();
    expect(limit.get()).toBe(7);
    answer = () => 8;
    await eventually(() => limit.get() === 8);
    answer = () => JSON.parse('flag service down');
    asked = 0;
    await eventually(() => asked > 2);
    expect(limit.get()).toBe(8);
    await settings.set('limit', 1);
    expect([limit.get(), await settings.get('limit')]).toEqual([1, 1]);
  });

  it('refuse a value that could not be read back', async () => {
    const settings = createSettings(connectByUrl(server.port));
    await expect(settings.set('limit', Number.NaN)).rejects.toThrow(/"limit" is NaN/);
  });
});

describe('a mirror', () => {
  it('holds its state through an outage, and reads again afterwards', async () => {
    const redis = connectByUrl(server.port);
    const load = () => redis.command('get', ['state']);
    const mirror = createMirror(redis, { signal: 'state', load, interval: '1h' });
    await server.client.set('state', 'old');
    expect(await mirror.ready()).toBe('old');
    await server.kill();
    expect(mirror.state).toBe('old');
    await server.start();
    await eventually(() => mirror.state === null);
  });

  it('polls where an ACL forbids its channel', async () => {
    await server.client.acl('SETUSER', 'deaf', 'on', '>pw', '~*', '+@all', 'resetchannels');
    onTestFinished(async () => void (await server.client.acl('DELUSER', 'deaf')));
    const redis = open({ url: `redis://deaf:pw@127.0.0.1:${server.port}` });
    const load = () => redis.command('get', ['state']);
    const mirror = createMirror(redis, { signal: 'state', load, interval: 20 });
    await mirror.ready();
    await server.client.set('state', 'new');
    await eventually(() => mirror.state === 'new');
    await redis.publish('state');
    const settings = createSettings(redis);
    await settings.set('limit', 3);
    expect(await settings.get('limit')).toBe(3);
  });
});
