import { SluicewayError } from '@sluiceway/core';
import { printable, quote } from '@sluiceway/core/internal';
import type { TableSchema } from '@sluiceway/sql';

const MAX_SUGGESTIONS = 20;

/** The merge cannot be done as it is described. It is raised before any write. */
export function refusal(message: string): SluicewayError {
  return new SluicewayError('MERGE_REFUSED', message);
}

export function tableNamed(tables: ReadonlyMap<string, TableSchema>, name: string): TableSchema {
  const table = tables.get(name);
  if (table !== undefined) return table;
  const names = [...tables.keys()];
  const near = names.find((other) => other.toLowerCase() === name.toLowerCase());
  const some = names.slice(0, MAX_SUGGESTIONS).join(', ') + (names[MAX_SUGGESTIONS] ? ', …' : '');
  let fix = near === undefined ? `use one of ${printable(some)}` : `use ${quote(near)}`;
  if (names.length === 0) fix = 'it has no tables at all';
  throw new SluicewayError('TABLE_UNKNOWN', `The source has no table ${quote(name)}; ${fix}.`);
}
