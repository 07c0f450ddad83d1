import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { SluicewayError } from '@sluiceway/core';
import { printable, quote } from '@sluiceway/core/internal';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { Plan } from './plan.js';

export interface RunParams {
  /** The backfill's name, and a digest of any parameters. */
  id: string;
  /** As given, and stored. */
  input: unknown;
  /** As the schema gives them. */
  value: unknown;
}

const MAX_ISSUES_SHOWN = 5;

/** Makes JSON that is the same for equal values, and differs for different ones. */
function canonical(_key: string, value: unknown): unknown {
  if (typeof value === 'bigint' || value instanceof RegExp) return String(value);
  if (value instanceof Set || value instanceof Map) return [...value];
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(fields.sort(([a], [b]) => (a < b ? -1 : 1)));
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
  return printable(`${['params', ...keys].join('.')}: ${message}`);
}

export async function readParams(
  { name, owner, options }: Plan,
  given: unknown,
): Promise<RunParams> {
  const refuse = (why: string): SluicewayError =>
    new SluicewayError('PARAMS_INVALID', `${owner}: ${why}`);
  if (options.params === undefined) {
    if (isDeepStrictEqual(given ?? {}, {})) return { id: name, input: undefined, value: undefined };
    throw refuse(`it takes no parameters, but got ${quote(given)}; give it a params schema.`);
  }
  // The schema sees what workers will see: the parameters after they have been stored.
  const input: unknown = JSON.parse(JSON.stringify(given ?? {}, canonical));
  const result = await options.params['~standard'].validate(input);
  if (result.issues)
    throw refuse(result.issues.slice(0, MAX_ISSUES_SHOWN).map(describeIssue).join('; '));
  const digest = createHash('sha256')
    .update(JSON.stringify([result.value], canonical))
    .digest('hex');
  return { id: `${name}@${digest.slice(0, 12)}`, input, value: result.value };
}
