import { writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { hasPrograms, tempDir } from '@sluiceway/harness';
import { createMetricsClient } from '@sluiceway/metrics-exporter';
import { describe, expect, test } from 'vitest';
import {
  htpasswdLine,
  increment,
  openCollector,
  recordingLogger,
  selfSignedCertificate,
  sendChunks,
} from './helpers.js';

function fileWith(content: string | Buffer) {
  const file = join(tempDir(), 'htpasswd');
  writeFileSync(file, content);
  return file;
}

const statusAs = async (url: string, credentials: string) => {
  const authorization = `Basic ${Buffer.from(credentials).toString('base64')}`;
  return (await fetch(`${url}/metrics`, { headers: { authorization } })).status;
};

describe.runIf(hasPrograms('htpasswd', 'openssl'))('basic auth and TLS', () => {
  test.each([
    ['bcrypt', '-B'],
    ['MD5', '-m'],
    ['SHA-1', '-s'],
    ['crypt', '-d'],
  ])('a %s entry admits its password alone', async (_, scheme) => {
    const file = fileWith(`${htpasswdLine(scheme, 'zoë', 'pä:ss €x')}\n`);
    const { url } = await openCollector({ auth: { file } });
    const tries = ['zoë:pä:ss €x', 'zoë:pä:ss €x', 'zoë:pa:ss €x', 'zoë:', 'zoe:pä:ss €x', 'zoë'];
    const statuses = [];
    for (const credentials of tries) statuses.push(await statusAs(url, credentials));
    expect(statuses).toEqual([200, 200, 401, 401, 401, 401]);
  });

  test('only the page is guarded, unless sending is too', async () => {
    const file = fileWith(htpasswdLine('-s', 'a', 'b'));
    const open = await openCollector({ auth: { file, realm: 'Our "metrics"' } });
    const refused = await fetch(`${open.url}/metrics`);
    expect(refused.headers.get('www-authenticate')).toBe('Basic realm="Our \\"metrics\\""');
    expect((await fetch(`${open.url}/ping`)).status).toBe(200);
    expect(await sendChunks(open.port, [increment('hits')])).toMatch(/^HTTP\/1.1 200/);

    const guarded = await openCollector({ auth: { file, send: true } });
    expect(await sendChunks(guarded.port, Array(9000).fill(increment('hits')))).toMatch(
      /^HTTP\/1.1 401/,
    );
    expect(await guarded.collector.metricsText()).toBe('');
  });

  test('a change to the file counts at once, and a broken file admits nobody', async () => {
    const file = fileWith(htpasswdLine('-B', 'a', 'old'));
    const { url } = await openCollector({ auth: { file } });
    expect(await statusAs(url, 'a:old')).toBe(200);
    writeFileSync(file, htpasswdLine('-B', 'a', 'new'));
    expect([await statusAs(url, 'a:old'), await statusAs(url, 'a:new')]).toEqual([401, 200]);
    writeFileSync(file, 'a:new');
    expect(await statusAs(url, 'a:new')).toBe(500);
  });

  test('a file from Windows, with comments, is read', async () => {
    const content = `\ufeff# Scrapers\r\n\r\n${htpasswdLine('-m', 'a', 'b')} \r\n`;
    const { url } = await openCollector({
      auth: { file: fileWith(Buffer.from(content, 'utf16le')) },
    });
    expect(await statusAs(url, 'a:b')).toBe(200);
  });

  test.each([
    ['a:hunter2', /line 1, for "a", has no bcrypt/],
    ['# Users\nhunter2', /line 2 has no bcrypt/],
    ['', /names no user/],
  ])('the file %j is refused at the start, and no password shown', async (content, message) => {
    const error = await openCollector({ auth: { file: fileWith(content) } }).catch((e) => e);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('hunter2');
  });

  test('a client sends over TLS with credentials; others keep their messages', async () => {
    const { cert, key } = selfSignedCertificate();
    const file = fileWith(htpasswdLine('-B', 'app', 'secret'));
    const { port, url } = await openCollector({ tls: { cert, key }, auth: { file, send: true } });
    const send = async (password: string, tls: object) => {
      const logger = recordingLogger();
      const auth = { username: 'app', password };
      const client = createMetricsClient({ host: '127.0.0.1', port, tls, auth, logger });
      client.counter('hits', '').increment();
      await client.flush();
      const outcome = [client.dropped, String(logger.warnings[0]?.fields.err)];
      await client.close({ timeout: 0 });
      return outcome;
    };
    expect(await send('secret', { ca: cert })).toEqual([0, 'undefined']);
    expect(await send('wrong', { ca: cert })).toEqual([0, 'The collector answered 401.']);
    expect(await send('secret', {})).toEqual([0, expect.stringMatching(/self.signed/)]);
    const page = await new Promise((done) =>
      get(`${url}/metrics`, { ca: cert, auth: 'app:secret' }, (r) => done(text(r))),
    );
    expect(page).toContain('\nhits 1\n');
  });

  test("a key that is not the certificate's is refused at the start", async () => {
    const tls = { cert: selfSignedCertificate().cert, key: selfSignedCertificate().key };
    await expect(openCollector({ tls })).rejects.toThrow(/matching pair/);
  });
});
