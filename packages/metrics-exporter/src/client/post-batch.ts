import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { authorityOf } from '../server/listen.js';
import type { ClientSettings } from './client-settings.js';

/** After `refused` the collector has none of the batch. After `lost` it may have any part. */
export type BatchResult = { status: 'taken' } | { status: 'refused' | 'lost'; reason: unknown };

// The answers that are given before the body is read.
const REFUSALS = ['401', '403', '404', '429', '503'];

function encodeRequest({ host, port, authorization }: ClientSettings, batch: string[]): string {
  let request = 'POST /send-metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\n';
  request += `Host: ${authorityOf(host, port)}\r\nConnection: Close\r\n`;
  if (authorization !== undefined) request += `Authorization: ${authorization}\r\n`;
  request += 'Content-Type: application/octet-stream\r\n\r\n';
  // Framed by hand: each message must be exactly one chunk, which node:http does not promise.
  for (const text of batch) {
    request += `${Buffer.byteLength(text).toString(16).toUpperCase()}\r\n${text}\r\n`;
  }
  return `${request}0\r\n\r\n`;
}

function open({ host, port, tls }: ClientSettings, onOpen: () => void): Socket {
  if (tls === undefined) return connect({ host, port }, onOpen);
  return connectTls({ ...tls, host, port, servername: isIP(host) ? undefined : host }, onOpen);
}

/**
 * One request, whose answer acknowledges the batch. `takeBatch` is called only once connected, so
 * messages stay in their queue while the collector is away. It never rejects.
 */
export function postBatch(
  settings: ClientSettings,
  takeBatch: () => string[],
  signal: AbortSignal,
  keepAlive: boolean,
): Promise<BatchResult> {
  return new Promise<BatchResult>((resolve) => {
    let written = false;
    let answer = '';
    const socket = open(settings, () => {
      written = true;
      socket.write(encodeRequest(settings, takeBatch()));
    });
    const settle = (result: BatchResult): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onLate);
      socket.destroy();
      resolve(result);
    };
    const fail = (reason: unknown): void =>
      settle({ status: written ? 'lost' : 'refused', reason });
    const onLate = (): void => fail('The collector did not answer in time.');
    // After a stall, timers run before I/O: let an answer that has already arrived win.
    const timer = setTimeout(() => setImmediate(onLate), settings.timeoutMs).unref();
    signal.addEventListener('abort', onLate);
    if (!keepAlive) socket.unref();
    socket.on('error', fail).on('close', () => fail('The collector closed the connection.'));
    socket.on('data', (bytes) => {
      answer += bytes.toString('latin1', 0, 12);
      if (answer.length < 12) return;
      const code = /^HTTP\/1\.\d (\d{3})/.exec(answer)?.[1] ?? 'something other than HTTP';
      const reason = `The collector answered ${code}.`;
      if (code.startsWith('2')) settle({ status: 'taken' });
      else settle({ status: REFUSALS.includes(code) ? 'refused' : 'lost', reason });
    });
  }).catch((reason): BatchResult => ({ status: 'refused', reason }));
}
