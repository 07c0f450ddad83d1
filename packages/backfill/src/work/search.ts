/** The hunt for the bad rows of a batch that failed. */
export interface Search {
  /** Failures in a row of the same batch. */
  attempts: number;
  /** Rows of the failed batch that are still ahead; 0 until it is first halved. */
  span: number;
  limit: number;
}

export interface Failure {
  /** The batch's size. */
  rows: number;
  /** The position of the row that threw, where that is known. */
  culprit: number | undefined;
  /** A deadlock, a timeout or a lost connection. */
  transient: boolean;
  /** A fault that no row can be blamed for, such as a missing column. */
  general: boolean;
}

export type Verdict =
  | { action: 'retry'; search: Search; waitMs: number }
  | { action: 'set-aside'; search: Search | undefined }
  | { action: 'stop' };

// With the default backoff, these last a minute or two before a row is blamed for an outage.
const TRANSIENT_RETRIES = 10;
const MAX_BACKOFF_MS = 30_000;

export function afterSuccess(search: Search | undefined, rows: number): Search | undefined {
  if (search === undefined || search.span <= rows) return undefined;
  const span = search.span - rows;
  return { attempts: 0, span, limit: Math.min(search.limit, span) };
}

export function backoffFor(attempts: number, backoffMs: number): number {
  return Math.min(backoffMs * 2 ** Math.min(attempts - 1, 30), Math.max(backoffMs, MAX_BACKOFF_MS));
}

export function afterFailure(
  search: Search | undefined,
  { rows, culprit, transient, general }: Failure,
  policy: { retry: number; backoffMs: number },
): Verdict {
  const attempts = (search?.attempts ?? 0) + 1;
  const span = search?.span ?? 0;
  const last = rows <= 1 || general;
  let retries = last || span === 0 ? policy.retry : 0;
  if (last && transient) retries += TRANSIENT_RETRIES;
  if (attempts <= retries) {
    const waitMs = backoffFor(attempts, policy.backoffMs);
    return { action: 'retry', search: { attempts, span, limit: Math.max(rows, 1) }, waitMs };
  }
  if (general) return { action: 'stop' };
  if (last) {
    const rest = span - 1;
    return {
      action: 'set-aside',
      search: rest > 0 ? { attempts: 0, span: rest, limit: rest } : undefined,
    };
  }
  const limit = culprit === undefined ? Math.ceil(rows / 2) : Math.max(culprit, 1);
  return { action: 'retry', search: { attempts: 0, span: span || rows, limit }, waitMs: 0 };
}
