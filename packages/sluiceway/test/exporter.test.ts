import { readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import {
  hasPrograms,
  runCli,
  spawnCli,
  spawnScript,
  tempDir,
  workspaceRoot,
} from '@sluiceway/harness';
import { createMetricsClient, startMetrics } from '@sluiceway/metrics-exporter';
import { parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { Command } from 'commander';
import { expect, onTestFinished, test } from 'vitest';
import {
  addExporterFlags,
  toServerOptions,
} from '../../metrics-exporter/src/command/exporter-flags.js';
import {
  htpasswdLine,
  scrape,
  selfSignedCertificate,
} from '../../metrics-exporter/test/helpers.js';

const LOOPBACK = ['-b', '127.0.0.1', '-p', '0'];
const ownBin = (args: string[]) =>
  spawnScript(join(workspaceRoot, 'packages/metrics-exporter/src/cli.ts'), args);

function fileWith(name: string, content: string) {
  const file = join(tempDir(), name);
  writeFileSync(file, content);
  return file;
}

async function started(starting: ReturnType<typeof spawnCli>) {
  const child = await starting;
  onTestFinished(() => void child.kill());
  const url = (await child.line('Collecting metrics at ')).split(' ').at(-1)!;
  return {
    child,
    url,
    address: { host: '127.0.0.1', port: Number(new URL(url).port), timeout: '30s' },
  };
}

/** What the flags resolve to, with no server started. */
async function resolve(args: string[]) {
  const command = addExporterFlags(new Command()).exitOverride().parse(args, { from: 'user' });
  return toServerOptions(command.opts());
}

test('the exporter collects with a prefix, labels, histograms and type collectors, until told to stop', async () => {
  const typed = fileWith(
    'mail.ts',
    `export const mail = { type: 'mail', metrics: { mails_total: { type: 'counter', help: 'Mails.' } },
       collect(message: { count: number }, metrics: any): void { metrics.mails_total.increment(message.count); } };`,
  );
  const common = fileWith(
    'sms.cjs',
    `module.exports = { type: 'sms', metrics: { texts: { type: 'gauge', help: 'Texts.' } }, collect: (m, { texts }) => texts.observe(m.count) };`,
  );
  const log = join(tempDir(), 'exporter.log');
  const flags = [
    '-g',
    '-v',
    '-t',
    '30',
    '--label',
    '{"env":"test"}',
    '-a',
    typed,
    '-a',
    common,
    '--logger-path',
    log,
  ];
  const { child, url, address } = await started(spawnCli(['exporter', ...LOOPBACK, ...flags]));
  const client = createMetricsClient(address);
  for (const type of ['mail', 'sms', 'unknown']) client.send({ type, count: 3 });
  client.send({ type: 'sidekiq', name: 'A', queue: 'q', success: true, duration: 1 });
  await client.close({ timeout: '30s' });
  const page = await scrape(`${url}/metrics`);
  expect([page.value('ruby_mails_total', { env: 'test' }), page.value('ruby_texts')]).toEqual([
    3, 3,
  ]);
  expect(page.value('ruby_sidekiq_job_duration_seconds_bucket', { le: '5.0' })).toBe(1);
  const { code, stderr } = await child.kill('SIGTERM');
  expect(code).toBe(0);
  expect(stderr).toMatch(/method=POST path=\/send-metrics status=200/);
  expect(readFileSync(log, 'utf8')).toMatch(/INFO Started.*\n.*WARN A bad message.*unknown/);
});

test.runIf(hasPrograms('htpasswd', 'openssl'))(
  "the package's own bin serves a custom collector over TLS, behind a password",
  async () => {
    const collector = fileWith(
      'collector.ts',
      `setInterval(() => {}, 1000);
     export default class { bytes: number = 0; process(text: string) { this.bytes += text.length; }
       metricsText() { return 'bytes ' + this.bytes; } }`,
    );
    const { cert, certFile, keyFile } = selfSignedCertificate();
    const users = fileWith('htpasswd', htpasswdLine('-m', 'app', 'secret'));
    const flags = [
      '-c',
      collector,
      '--prefix',
      '',
      '--auth',
      users,
      '--auth-send',
      '--tls-cert-file',
      certFile,
      '--tls-key-file',
      keyFile,
    ];
    const { child, url, address } = await started(ownBin([...LOOPBACK, ...flags]));
    const client = createMetricsClient({
      ...address,
      tls: { ca: cert },
      auth: { username: 'app', password: 'secret' },
    });
    client.send('hello');
    await client.close({ timeout: '30s' });
    const read = (path: string, auth?: string) =>
      new Promise<string>((done) =>
        get(url + path, { ca: cert, auth }, (response) => done(text(response))),
      );
    const page = parseMetrics(await read('/metrics', 'app:secret'));
    expect([page.value('bytes'), page.value('collector_working')]).toEqual([5, 1]);
    expect([await read('/metrics'), await read('/send-metrics')]).toEqual([
      'Unauthorized',
      'Unauthorized',
    ]);
    expect((await child.kill('SIGINT')).code).toBe(0);
  },
);

test("dump prints a directory's metrics, or says that it has none", async () => {
  const directory = tempDir();
  const empty = await runCli(['exporter', 'dump', directory]);
  expect(empty).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('No process has shared'),
  });
  const custom = { work_total: { type: 'counter', help: 'Work.' } } as const;
  const metrics = await startMetrics({ server: false, share: { directory }, custom });
  metrics.custom.work_total.increment(7, { note: '\u001b[2J' });
  await metrics.close();
  expect((await runCli(['exporter', 'dump', directory])).stdout).toContain(
    '\nwork_total{note="\\u001b[2J"} 7\n',
  );
});

test('wrong usage ends both commands with status 2', async () => {
  const results = await Promise.all([
    runCli(['exporter', ...LOOPBACK, '--auth', join(tempDir(), 'none')]),
    ownBin([...LOOPBACK, '--label', 'env=test']).then(({ exited }) => exited),
  ]);
  expect(results).toMatchObject([
    { code: 2, stderr: expect.stringContaining('cannot be read') },
    { code: 2, stderr: expect.stringContaining('--label is "env=test"') },
  ]);
});

test("the flags have prometheus_exporter's defaults, and the caps can be set", async () => {
  expect(await resolve([])).toMatchObject({
    port: 9394,
    host: 'localhost',
    timeout: 2000,
    prefix: 'ruby_',
    labels: {},
  });
  const args =
    '--max-series 5 --max-message-bytes 100 --max-connections 7 --auth users --realm Ours';
  expect(await resolve(args.split(' '))).toMatchObject({
    maxSeries: 5,
    maxMessageBytes: 100,
    maxConnections: 7,
    auth: { file: 'users', realm: 'Ours' },
  });
});

test.each([
  [['-p', '70000'], '--port is 70000'],
  [['-t', 'soon'], '--timeout is "soon"'],
  [['--prefix', 'my-app'], '--prefix is "my-app"'],
  [['--label', '[1]'], 'use an object'],
  [['--auth-send'], 'needs --auth'],
  [['--tls-cert-file', 'cert.pem'], 'Give both'],
  [['-a', 'missing.ts'], 'there is no'],
  [['-a', fileWith('broken.ts', 'export const = ;')], 'could not be loaded'],
  [['-c', fileWith('empty.mjs', 'export const a = 1;')], 'it must export'],
])('the flags %j are refused', async (args, message) => {
  await expect(resolve(args)).rejects.toThrow(message);
});
