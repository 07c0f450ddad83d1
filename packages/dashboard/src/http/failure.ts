import { hasCode } from '@sluiceway/core';
import { toError } from '@sluiceway/core/internal';
import { isRedisOutage } from '@sluiceway/redis';

export interface Failure {
  status: 400 | 404 | 409 | 500 | 503;
  title: string;
  message: string;
}

export function describeFailure(error: unknown): Failure {
  const { message } = toError(error);
  if (isRedisOutage(error)) return { status: 503, title: 'Redis is not answering', message };
  if (hasCode(error, 'SETTING_INVALID'))
    return { status: 400, title: 'That cannot be used', message };
  if (hasCode(error, 'NOT_FOUND', 'MERGE_UNKNOWN', 'BACKFILL_UNKNOWN')) {
    return { status: 404, title: 'Not found', message };
  }
  if (hasCode(error, 'BACKFILL_WRONG_STATE', 'BACKFILL_AMBIGUOUS', 'TOO_MANY_SWITCHES')) {
    return { status: 409, title: 'That cannot be done now', message };
  }
  return { status: 500, title: 'Something went wrong', message };
}
