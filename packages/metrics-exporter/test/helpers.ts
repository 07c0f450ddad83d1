import { execFileSync, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { tempDir } from '@sluiceway/harness';
import { createJobs, memoryEngine } from '@sluiceway/jobs';
import {
  type CollectorServerOptions,
  startCollectorServer,
  startMetrics,
  type WorkerMetricsOptions,
} from '@sluiceway/metrics-exporter';
import { parseMetrics } from '@sluiceway/metrics-exporter/testing';
import { Registry } from 'prom-client';
import { onTestFinished } from 'vitest';

export const LOOPBACK = { host: '127.0.0.1', port: 0 };

export const RUBY_HEAD =
  'POST /send-metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\nHost: localhost\r\n' +
  'Connection: Close\r\nContent-Type: application/octet-stream\r\n\r\n';

export function recordingLogger() {
  const warnings: { message: string; fields: any }[] = [];
  const quiet = () => {};
  const warn = (fields: object, message: string) => void warnings.push({ message, fields });
  return { warnings, debug: quiet, info: quiet, warn, error: warn };
}

export async function scrape(url: string) {
  const response = await fetch(url);
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.status}: ${text}`);
  return parseMetrics(text);
}

export async function openCollector(options: CollectorServerOptions = {}) {
  const logger = recordingLogger();
  const server = await startCollectorServer({ ...LOOPBACK, timeout: '1m', logger, ...options });
  onTestFinished(server.close);
  return { ...server, logger, scrape: () => scrape(`${server.url}/metrics`) };
}

export function increment(name: string, keys: object | null = null, value = 1) {
  const action = { prometheus_exporter_action: 'increment' };
  return JSON.stringify({ type: 'counter', help: 'Help', name, keys, value, ...action });
}

export function chunk(body: string | Buffer) {
  const bytes = Buffer.from(body);
  const size = `${bytes.length.toString(16).toUpperCase()}\r\n`;
  return Buffer.concat([Buffer.from(size), bytes, Buffer.from('\r\n')]);
}

/** The bytes that Ruby's client writes for these chunks. */
export function rubyRequest(chunks: (string | Buffer)[]) {
  return Buffer.concat([Buffer.from(RUBY_HEAD), ...chunks.map(chunk), Buffer.from('0\r\n\r\n')]);
}

export async function openSocket(port: number) {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  await once(socket, 'connect');
  let answer = '';
  socket.on('data', (bytes) => {
    answer += bytes;
  });
  socket.on('error', () => {});
  const answered = new Promise<string>((done) => socket.once('close', () => done(answer)));
  return { socket, answered };
}

/** Sends the chunks as one request, and gives the whole answer. */
export async function sendChunks(port: number, chunks: (string | Buffer)[]) {
  const { socket, answered } = await openSocket(port);
  socket.write(rubyRequest(chunks));
  return answered;
}

export function selfSignedCertificate() {
  const folder = tempDir();
  const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test';
  execFileSync(
    'openssl',
    [
      ...args.split(' '),
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-out',
      certFile,
      '-keyout',
      keyFile,
    ],
    { stdio: 'ignore' },
  );
  return { certFile, keyFile, cert: readFileSync(certFile), key: readFileSync(keyFile) };
}

/** One line of an htpasswd file. `scheme` is the program's flag. */
export function htpasswdLine(scheme: string, user: string, password: string) {
  const options = { encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] } as any;
  return execFileSync('htpasswd', ['-nb', scheme, user, password], options).toString().trim();
}

/** Worker metrics in a registry of their own, on a free port. */
export async function openMetrics<Custom extends string>(
  options: WorkerMetricsOptions<Custom> = {},
) {
  const logger = recordingLogger();
  const metrics = await startMetrics({
    registry: new Registry(),
    server: LOOPBACK,
    logger,
    ...options,
  });
  onTestFinished(metrics.close);
  return { ...metrics, logger, scrape: () => scrape(metrics.url!) };
}

/** What promtool has to say against a page. */
export function lintPage(text: string) {
  const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], {
    input: text,
    encoding: 'utf8',
  });
  return { status, output: stdout + stderr };
}

export function openJobs(...definitions: any[]) {
  const jobs = createJobs({ engine: memoryEngine(), jobs: definitions, logger: recordingLogger() });
  onTestFinished(() => jobs.close({ timeout: 0 }));
  return jobs;
}
