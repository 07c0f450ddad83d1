import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { constants, createGzip } from 'node:zlib';

export const PLAIN_TEXT = 'text/plain; charset=utf-8';
export const PAGE_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export function pathOf(url = ''): string {
  return url.split('?', 1)[0] as string;
}

export function sendText(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, {
    'Content-Type': PLAIN_TEXT,
    'Content-Length': Buffer.byteLength(text),
  });
  response.end(text);
}

/** Sends a page, compressed off the main thread if the client takes gzip. It never rejects. */
export async function sendPage(
  request: IncomingMessage,
  response: ServerResponse,
  pieces: Buffer[],
  contentType: string,
): Promise<void> {
  const gzip = /\bgzip\b(?!\s*;\s*q=0(?!\.\d*[1-9]))/i.test(
    request.headers['accept-encoding'] ?? '',
  );
  response.writeHead(200, {
    'Content-Type': contentType,
    Vary: 'Accept-Encoding',
    ...(gzip
      ? { 'Content-Encoding': 'gzip' }
      : { 'Content-Length': pieces.reduce((sum, piece) => sum + piece.length, 0) }),
  });
  const page = Readable.from(pieces);
  const sent = gzip
    ? pipeline(page, createGzip({ level: constants.Z_BEST_SPEED }), response)
    : pipeline(page, response);
  // It fails only if the client has gone.
  await sent.catch(() => {});
}
