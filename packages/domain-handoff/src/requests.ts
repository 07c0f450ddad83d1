import { Failure } from './failure.js';

// Cubot makes phones. A crawler that is missed keeps no cookies, so it still reaches its page.
const CRAWLER = /(?<!cu)bot\b|crawl|spider|slurp|externalhit|preview|lighthouse|\+https?:/i;
const EMBEDDED = ['iframe', 'frame', 'fencedframe', 'embed', 'object'];

/** Whether a person's browser is opening a page in a tab: the only request that is handed off. */
export function isPageVisit({ method, headers }: Request): boolean {
  if (method !== 'GET' || CRAWLER.test(headers.get('user-agent') ?? '')) return false;
  const mode = headers.get('sec-fetch-mode');
  // A service worker that passes a visit on keeps its mode, but may lose its destination.
  if (mode !== null) {
    return mode === 'navigate' && !EMBEDDED.includes(headers.get('sec-fetch-dest') ?? '');
  }
  return (headers.get('accept') ?? '').includes('text/html') && !headers.has('x-requested-with');
}

export const isPrefetch = ({ headers }: Request): boolean =>
  (headers.get('sec-purpose') ?? headers.get('purpose') ?? '').includes('prefetch');

/**
 * The fields of the JSON object that a page of `origin` posted. Our pages post it as `text/plain`,
 * which body parsers leave alone; a form puts a field's name before it.
 */
export async function readMessage(
  request: Request,
  origin: string,
  maxBytes: number,
): Promise<Record<string, unknown>> {
  if (request.headers.get('origin') !== origin) throw new Failure('wrong-origin');
  try {
    const chunks: Uint8Array[] = [];
    let size = 0;
    // Cancelling the body would cut the connection before the answer is sent.
    for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
      size += chunk.length;
      if (size > maxBytes) throw new RangeError(`The body is over ${maxBytes} bytes.`);
      chunks.push(chunk);
    }
    const text = Buffer.concat(chunks).toString();
    return { ...JSON.parse(text.replace(/^message=/, '')) };
  } catch (error) {
    // A syntax error quotes the text, which may hold a token.
    throw new Failure('bad-request', error instanceof SyntaxError ? undefined : error);
  }
}
