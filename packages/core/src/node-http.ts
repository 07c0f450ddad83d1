import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { toError } from './errors.js';
import { createLogger } from './logger.js';

/** Answers a request, or gives undefined to let the application answer. */
export type WebHandler = (
  request: Request,
  incoming: IncomingMessage,
) => Response | undefined | Promise<Response | undefined>;

/** A `node:http` listener, and with `next`, Express middleware. */
export type NodeListener = (
  incoming: IncomingMessage,
  outgoing: ServerResponse,
  next?: (error?: unknown) => void,
) => void;

/** What Express and its body parsers add. */
type Incoming = IncomingMessage & { originalUrl?: string; body?: unknown };

function bodyOf(incoming: Incoming): RequestInit['body'] {
  if (incoming.method === 'GET' || incoming.method === 'HEAD') return undefined;
  const { body } = incoming;
  if (incoming.readableEnded) {
    if (body === undefined || typeof body === 'string' || Buffer.isBuffer(body)) return body;
    const isForm = incoming.headers['content-type']?.includes('urlencoded');
    return isForm
      ? String(new URLSearchParams(body as Record<string, string>))
      : JSON.stringify(body);
  }
  // Nothing is read until the handler asks, so a request that falls through keeps its body.
  let chunks: AsyncIterator<Uint8Array> | undefined;
  const pull = async (controller: ReadableStreamDefaultController): Promise<void> => {
    chunks ??= incoming[Symbol.asyncIterator]();
    const { done, value } = await chunks.next();
    if (done) controller.close();
    else controller.enqueue(value);
  };
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

/** The URL keeps any mount path. Its host is the client's claim: never trust it. */
export function toWebRequest(incoming: IncomingMessage): Request {
  const headers = new Headers();
  for (const [name, values] of Object.entries(incoming.headers)) {
    if (name.startsWith(':')) continue;
    for (const value of [values ?? []].flat()) headers.append(name, value);
  }
  const scheme = 'encrypted' in incoming.socket ? 'https' : 'http';
  const claimed = `${scheme}://${incoming.headers.host ?? incoming.headers[':authority']}`;
  const origin = URL.canParse(claimed) ? new URL(claimed).origin : `${scheme}://invalid`;
  const target = (incoming as Incoming).originalUrl ?? incoming.url ?? '/';
  // Joined as text, since a path that starts with // would otherwise replace the host.
  const url = `${origin}/${target.replace(/^(https?:\/\/[^/?]*)?\/?/, '')}`;
  const { method } = incoming;
  return new Request(url, { method, headers, body: bodyOf(incoming), duplex: 'half' });
}

export async function sendWebResponse(outgoing: ServerResponse, response: Response): Promise<void> {
  outgoing.statusCode = response.status;
  for (const [name, value] of response.headers) {
    if (name === 'set-cookie') outgoing.appendHeader(name, value);
    else outgoing.setHeader(name, value);
  }
  // The rest of a body that was refused half-way would be taken for the next request.
  if (outgoing.req.readableDidRead && !outgoing.req.complete)
    outgoing.setHeader('connection', 'close');
  if (response.body === null) outgoing.end();
  // A client that has gone away is no fault of ours.
  else await pipeline(Readable.fromWeb(response.body), outgoing).catch(() => {});
}

/** Serves a web-standard handler from `node:http` or Express. */
export function toNodeListener(handler: WebHandler): NodeListener {
  async function serve(incoming: IncomingMessage, outgoing: ServerResponse): Promise<boolean> {
    // The Fetch standard has no Request for these.
    if (['CONNECT', 'TRACE', 'TRACK'].includes(incoming.method ?? '')) return false;
    const response = await handler(toWebRequest(incoming), incoming);
    if (response !== undefined) await sendWebResponse(outgoing, response);
    return response !== undefined;
  }

  return (incoming, outgoing, next) => {
    const answer = (status: number, text: string): void => {
      if (outgoing.headersSent) outgoing.destroy();
      else outgoing.writeHead(status, { 'content-type': 'text/plain' }).end(text);
    };
    serve(incoming, outgoing).then(
      (served) => {
        if (served) return;
        if (next === undefined) answer(404, 'Not found');
        else next();
      },
      (error: unknown) => {
        if (next !== undefined) return next(error);
        createLogger().error({ err: toError(error) }, 'A request failed');
        answer(500, 'Internal error');
      },
    );
  };
}
