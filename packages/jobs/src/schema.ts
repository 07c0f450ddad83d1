import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { StandardSchemaV1 } from '@standard-schema/spec';

const MAX_ISSUES_SHOWN = 5;

function describeIssue({ path = [], message }: StandardSchemaV1.Issue): string {
  const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
  return `${['payload', ...keys].join('.')}: ${message}`;
}

/** The schema's output for a job's payload. Throws `PAYLOAD_INVALID` with the paths at fault. */
export async function applySchema(
  schema: StandardSchemaV1,
  name: string,
  payload: unknown,
): Promise<unknown> {
  const result = await schema['~standard'].validate(payload);
  if (result.issues === undefined) return result.value;
  const issues = result.issues.slice(0, MAX_ISSUES_SHOWN).map(describeIssue).join('; ');
  throw new SluicewayError('PAYLOAD_INVALID', `Job ${quote(name)}: ${issues}`);
}
