import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { inspect } from 'node:util';
import {
  freePort,
  hasPrograms,
  nextEvents,
  type RedisServer,
  startRedis,
  tempDir,
} from '@sluiceway/harness';
import { createRedis, redisEvents } from '@sluiceway/redis';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { parseUrl } from '../src/url.js';
import { open } from './clients.js';

const PASSWORD = 'hunter2:@/?#% é';
const login = `app:${encodeURIComponent(PASSWORD)}@`;
const socket = join(tempDir(), 'redis.sock');
let server: RedisServer;

beforeAll(async () => {
  server = await startRedis(['--unixsocket', socket]);
  await server.client.acl('SETUSER', 'app', 'on', '>hunter2', '~*', '&*', '+@all');
  await server.client.acl('SETUSER', 'app', `>${PASSWORD}`);
  await server.client.config('SET', 'requirepass', 'hunter2');
});
afterAll(() => server.stop());

async function identity(url: string) {
  const info = await open({ url }).command<string>('client', ['info']);
  return `${/ user=(\w+)/.exec(info)?.[1]} in ${/ db=(\d+)/.exec(info)?.[1]}`;
}

describe('an address', () => {
  it('gives a password, an ACL user and a database', async () => {
    const host = `127.0.0.1:${server.port}`;
    expect(await identity(`redis://:hunter2@${host}`)).toBe('default in 0');
    expect(await identity(`redis://${login}${host}/3`)).toBe('app in 3');
    expect(await identity(` redis://${host}/?db=2&password=hunter2&family=4\n`)).toBe(
      'default in 2',
    );
  });

  it('names a Unix socket', async () => {
    expect(await identity(`unix://${login}${socket}?db=4`)).toBe('app in 4');
    expect(await identity(`redis+unix://${socket}?password=hunter2`)).toBe('default in 0');
  });

  it.runIf(hasPrograms('openssl'))('turns TLS on, and checks the certificate', async () => {
    const [key, cert] = [join(tempDir(), 'key.pem'), join(tempDir(), 'cert.pem')];
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test';
    const names = ['-addext', 'subjectAltName=IP:127.0.0.1', '-keyout', key, '-out', cert];
    execFileSync('openssl', [...request.split(' '), ...names], { stdio: 'ignore' });
    const port = await freePort();
    const files = ['--tls-cert-file', cert, '--tls-key-file', key, '--tls-ca-cert-file', cert];
    const secure = await startRedis(['--tls-port', `${port}`, ...files]);
    onTestFinished(() => secure.stop());
    const url = `rediss://127.0.0.1:${port}/1?cert=${cert}&key=${key}`;
    expect(await identity(`${url}&ca=${cert}`)).toBe('default in 1');
    expect(await identity(`${url}&rejectUnauthorized=false`)).toBe('default in 1');
    await expect(identity(url)).rejects.toThrow(/SELF_SIGNED/);
  });

  it('lists sentinels or cluster nodes', () => {
    const sentinel = parseUrl(
      'rediss+sentinel://:a@one,[::1]:5/main/2?sentinelPassword=b+c',
      'url',
    );
    expect(sentinel.options).toMatchObject({
      sentinels: [
        { host: 'one', port: 26_379 },
        { host: '::1', port: 5 },
      ],
      name: 'main',
      db: 2,
      password: 'a',
      sentinelPassword: 'b+c',
      enableTLSForSentinelMode: true,
    });
    expect(parseUrl('rediss+cluster://u:p@one:1,two:2', 'url')).toMatchObject({
      clusterNodes: [{ port: 1 }, { port: 2 }],
      options: { username: 'u', password: 'p', tls: {} },
    });
  });

  it('carries any password that is percent-encoded', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'grapheme', minLength: 1 }), (password) => {
        const url = `redis://:${encodeURIComponent(password)}@host`;
        expect(parseUrl(url, 'url').options.password).toBe(password);
      }),
    );
  });
});

describe('an error never shows the password', () => {
  it.each([
    ['host:6379,password=hunter2', /use redis:\/\//],
    ['http://:hunter2@host', /use redis:\/\//],
    ['redis://:hun/ter2@host', /percent-encoded/],
    ['redis://:hun?ter2@host', /use /],
    ['redis://user:hunter2', /use redis:\/\//],
    ['redis://:hunter2%@host', /%25/],
    ['redis://host?pasword=hunter2@x', /only the parameters db,/],
    ['redis://:hunter2@host:70000', /use redis:\/\//],
    ['redis://:hunter2@a,b', /several hosts/],
    ['redis+cluster://:hunter2@a/1', /leave the database out/],
    ['redis+sentinel://:hunter2@a', /name the primary/],
    ['rediss://:hunter2@a?ca=/no/such/file', /readable file in ca \(ENOENT\)/],
  ])('for the malformed address %s', (url, fix) => {
    expect(() => createRedis({ url })).toThrow(fix);
    expect(() => createRedis({ url })).not.toThrow(/hun|ter2/);
  });

  it.each([
    [':hunter2-wrong@', '', /WRONGPASS/],
    ['', '', /NOAUTH/],
    [':hunter2@', '/99', /DB index/],
  ])('when the login %s%s is refused, at every attempt', async (user, database, reason) => {
    const redis = open({ url: `redis://${user}127.0.0.1:${server.port}${database}` });
    const events = nextEvents(redisEvents.disconnected);
    for (let attempt = 0; attempt < 3; attempt++) {
      const error = await redis.command('set', ['a', 1]).catch((thrown) => thrown);
      expect(error).toMatchObject({ code: 'REDIS_AUTH', message: expect.stringMatching(reason) });
      expect(inspect([error, await events], { depth: 9 })).not.toContain('hunter2');
    }
  });

  it.each([
    'redis://:hunter2@HOST',
    'redis+cluster://:hunter2@HOST',
    'redis+sentinel://:hunter2@HOST/a',
  ])('when %s is unreachable', async (form) => {
    const host = `127.0.0.1:${await freePort()}`;
    const redis = open({ url: form.replace('HOST', host), timeout: '10m' });
    const error = await redis.command('ping').catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: 'REDIS_UNREACHABLE',
      message: expect.stringContaining(host),
    });
    expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
  });
});
