import { writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import {
  freePort,
  hasPrograms,
  type ServerProcess,
  startServer,
  tempDir,
} from '@sluiceway/harness';
import { createPushgateway } from '@sluiceway/metrics-exporter';
import { parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { Gauge, Histogram, Registry } from 'prom-client';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { htpasswdLine, selfSignedCertificate } from './helpers.js';

function registryOf(values: Record<string, number>, labels: Record<string, string> = {}) {
  const registry = new Registry();
  for (const [name, value] of Object.entries(values)) {
    new Gauge({ name, help: 'Help.', labelNames: Object.keys(labels), registers: [registry] }).set(
      labels,
      value,
    );
  }
  return registry;
}

describe.runIf(hasPrograms('prometheus-pushgateway', 'htpasswd', 'openssl'))(
  'a real Pushgateway',
  () => {
    const auth = { username: 'app', password: 'p@ss:/word' };
    let server: ServerProcess;
    let url: string;
    let ca: Buffer;

    beforeAll(async () => {
      const { cert, certFile, keyFile } = selfSignedCertificate();
      const config = join(tempDir(), 'web.yml');
      const hash = htpasswdLine('-B', auth.username, auth.password).split(':')[1];
      writeFileSync(
        config,
        JSON.stringify({
          tls_server_config: { cert_file: certFile, key_file: keyFile },
          basic_auth_users: { app: hash },
        }),
      );
      const address = `127.0.0.1:${await freePort()}`;
      const args = [
        `--web.listen-address=${address}`,
        `--web.config.file=${config}`,
        '--persistence.file=',
      ];
      server = await startServer('prometheus-pushgateway', args, { ready: /TLS is enabled/ });
      url = `https://${address}`;
      ca = cert;
    });
    afterAll(() => server.stop());

    const gateway = (options: object) =>
      createPushgateway({ url, auth, tls: { ca }, job: 'nightly', timeout: '30s', ...options });
    const page = async () => {
      const options = { ca, auth: `${auth.username}:${auth.password}` };
      return parseMetrics(
        await new Promise((done) => get(`${url}/metrics`, options, (r) => done(text(r)))),
      );
    };

    test('add keeps the other metrics of the group, replace drops them, and delete ends it', async () => {
      const values = async () => [
        (await page()).value('a', { job: 'nightly' }),
        (await page()).value('b', { job: 'nightly' }),
      ];
      await gateway({ registry: registryOf({ a: 1, b: 2 }) }).add();
      await gateway({ registry: registryOf({ a: 3 }) }).add();
      expect(await values()).toEqual([3, 2]);
      await gateway({ registry: registryOf({ a: 4 }) }).replace();
      expect(await values()).toEqual([4, undefined]);
      await gateway({}).delete();
      expect(await values()).toEqual([undefined, undefined]);
    });

    test('any text can be in the grouping key', async () => {
      const registry = new Registry();
      new Histogram({ name: 'h', help: 'Help.', registers: [registry] }).observe(1);
      const groupingKey = { path: '/var/ü ?#%+', dots: '..', empty: '', shard: 3 };
      await gateway({ job: 'a/b', groupingKey, registry }).replace();
      expect((await page()).value('h_count', { job: 'a/b', ...groupingKey })).toBe(1);
    });

    test('a label that is in the grouping key is refused, and nothing is sent', async () => {
      for (const name of ['shard', 'job']) {
        const push = gateway({
          groupingKey: { shard: 1 },
          registry: registryOf({ c: 1 }, { [name]: '2' }),
        }).add();
        await expect(push).rejects.toMatchObject({
          code: 'LABEL_CLASH',
          message: expect.stringContaining(name),
        });
      }
      expect((await page()).find('c')).toEqual([]);
      await gateway({ registry: registryOf({ c: 1 }, { note: 'a,job="b"' }) }).add();
      expect((await page()).value('c')).toBe(1);
    });

    test('a wrong password or an untrusted certificate fails, and shows no password', async () => {
      const wrong = await gateway({ auth: { ...auth, password: 'hunter2' } })
        .delete()
        .catch((error) => error);
      expect(wrong).toMatchObject({ code: 'PUSH_FAILED', message: expect.stringContaining('401') });
      expect(wrong.message).not.toContain('hunter2');
      await expect(gateway({ tls: {} }).delete()).rejects.toThrow(/self.signed/);
    });
  },
);

test.each([
  [
    { url: 'https://app:hunter2@gateway.invalid' },
    '"https://***@gateway.invalid"; give the credentials as auth',
  ],
  [{ url: 'gateway.invalid:9091' }, 'use an http or https URL'],
  [{ tls: {} }, 'use https'],
  [{ groupingKey: { job: 'x' } }, 'other than "job"'],
  [{ job: '' }, 'job is ""'],
])('the options %j are refused', (options, message) => {
  expect(() => createPushgateway({ url: 'http://gateway.invalid', job: 'j', ...options })).toThrow(
    message,
  );
});
