/** An answer other than success, for the caller to read. */
export class HttpError extends Error {
  readonly status: number;
  readonly code: string;

  constructor(status: number, code: string, message: string) {
    super(message);
    this.status = status;
    this.code = code;
  }
}

export function json(
  status: number,
  body: unknown,
  headers: Record<string, string> = {},
): Response {
  return Response.json(body, { status, headers: { 'cache-control': 'no-store', ...headers } });
}

/** The body as a JSON object with none but these fields. It stops reading at the limit. */
export async function readBody(
  request: Request,
  maxBytes: number,
  fields: readonly string[],
): Promise<Record<string, unknown>> {
  const tooLarge = new HttpError(
    413,
    'BODY_TOO_LARGE',
    `The body is over ${maxBytes} bytes; send smaller batches.`,
  );
  if (Number(request.headers.get('content-length')) > maxBytes) throw tooLarge;
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    size += chunk.length;
    if (size > maxBytes) throw tooLarge;
    chunks.push(chunk);
  }
  let body: unknown;
  try {
    body =
      size === 0
        ? {}
        : JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks)));
  } catch {
    throw new HttpError(400, 'INVALID_BODY', 'The body is not JSON in UTF-8.');
  }
  if (isObject(body) && Object.keys(body).every((field) => fields.includes(field))) return body;
  throw new HttpError(
    400,
    'INVALID_BODY',
    `The body must be an object with any of: ${fields.join(', ')}.`,
  );
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
