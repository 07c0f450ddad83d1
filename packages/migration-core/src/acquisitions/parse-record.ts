import { quote } from '@sluiceway/core/internal';
import { type ColumnSchema, columnOf, type ExactRow, type ExactValue } from '@sluiceway/sql';
import { pushedPart, type SingleRecord, sharedPart } from '../ledger/records.js';
import { convertUntyped } from '../plan/bind-target.js';
import { type Model, ownersOf, referredKey, type Shape } from '../plan/shape.js';
import { decodeValues, keyIn, keyOf, NOBODY, SHARED } from '../records/keys.js';
import { isObject } from './http.js';

const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;

function toValue(name: string, value: unknown): ExactValue {
  if (value === null) return null;
  // Half of a surrogate pair would reach the target as another character.
  if (typeof value === 'string' && !/\p{Cs}/u.test(value)) return value;
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return String(value);
  const bytes = isObject(value) && Object.keys(value).length === 1 ? value.bytes : undefined;
  if (typeof bytes === 'string' && bytes.length % 4 === 0 && BASE64.test(bytes))
    return Buffer.from(bytes, 'base64');
  throw new Error(
    `${quote(name)} is ${quote(value)}; send well-formed text (for decimals, large integers and JSON too), a safe integer, a boolean, null or { "bytes": base64 }.`,
  );
}

/** The sender's own ids go in these, and need not have the target's type. */
function holdsId(model: Model, { name, identity }: ColumnSchema): boolean {
  return identity !== undefined || model.references.some(({ columns }) => columns.includes(name));
}

export function isRequired(model: Model, column: ColumnSchema): boolean {
  const filled =
    column.nullable || column.generated || column.identity || column.default !== undefined;
  return model.key.includes(column.name) || !filled;
}

function toValues(model: Model, given: Record<string, unknown>): ExactRow {
  const values: ExactRow = Object.fromEntries(
    Object.entries(given).map(([name, value]) => [name, toValue(name, value)]),
  );
  // A creator can take other fields than the table has.
  if (model.configured) return values;
  for (const [name, value] of Object.entries(values)) {
    const column = columnOf(model.table, name);
    if (!holdsId(model, column)) convertUntyped(value, column);
  }
  const lacking = model.table.columns.find(
    (c) => isRequired(model, c) && (values[c.name] ?? null) === null,
  );
  if (lacking !== undefined) throw new Error(`${quote(lacking.name)} is required.`);
  return values;
}

function checkOwner(
  shape: Shape,
  model: Model,
  values: ExactRow,
  key: string,
  subject: string,
): void {
  if (subject === NOBODY)
    throw new Error(`${quote(model.name)} belongs to a subject; send it to that subject.`);
  const owner = ownersOf(model).find((reference) => referredKey(reference, values) !== undefined);
  const direct = owner?.model === shape.subject && owner.to.join() === shape.models[0]?.key.join();
  const named = model.role === 'subject' ? key : direct ? referredKey(owner, values) : undefined;
  if (named !== undefined && named !== keyOf(decodeValues(subject))) {
    throw new Error(`It belongs to the subject ${quote(named)}, not to this one.`);
  }
}

/** What to store for one pushed record. It throws the reason if the record is not acceptable. */
export function parseRecord(shape: Shape, subject: string, given: unknown): SingleRecord[] {
  if (!isObject(given) || !isObject(given.values))
    throw new Error('A record must be { "model": …, "values": { … } }.');
  const model = shape.models.find(({ name, skipped }) => name === given.model && !skipped);
  if (model === undefined) throw new Error(`There is no model ${quote(given.model)}.`);
  const { name, role } = model;
  const values = toValues(model, given.values);
  const ownId = typeof given.id === 'string' ? keyOf([given.id]) : undefined;
  const key = model.key.length > 0 ? keyIn(values, model.key) : ownId;
  if (key === undefined) {
    throw new Error(
      `It lacks its key: ${model.key.join(', ') || 'the table has none, so give the record an "id"'}.`,
    );
  }
  if (role !== 'shared') {
    if (role !== 'included') checkOwner(shape, model, values, key, subject);
    const record = { key, values, subject: role === 'included' ? NOBODY : subject, shared: false };
    return [{ part: pushedPart(name, key), model: name, record }];
  }
  const record = { key, values, subject: SHARED, shared: true };
  const parts = shape.models
    .flatMap(({ references }) => references.filter((reference) => reference.model === name))
    .flatMap(({ to }) => {
      const referred = keyIn(values, to);
      return referred === undefined ? [] : [sharedPart(name, to, referred)];
    });
  return [...new Set(parts)].map((part) => ({ part, model: name, record }));
}
