import type { ExactRow, TableSchema } from '@sluiceway/sql';
import { keyIn, NOBODY } from '../records/keys.js';

export interface Reference {
  /** Unique within its model. */
  name: string;
  columns: string[];
  model: string;
  /** The columns referred to, in the order of `columns`. */
  to: string[];
  /** Of a polymorphic reference: it holds only for rows of this type. */
  when?: { column: string; value: string };
  /** Its columns are not written, so it can decide the owner but is not followed. */
  dropped?: boolean;
}

export interface Model {
  name: string;
  table: TableSchema;
  role: 'subject' | 'owned' | 'shared' | 'included';
  /** Empty for a table with neither a primary key nor a unique one without NULLs. */
  key: string[];
  references: Reference[];
  /** Names of references. The first one that a row has decides its owner. */
  owners: string[];
  /** Whether rows can belong to nobody, and then move when a row that moves refers to them. */
  shareable: boolean;
  /** Its own, and those of every table that it is owned through. */
  consents: string[];
  skipped: boolean;
  scoped: boolean;
  /** Its values come from the application's code or from a push, so their types are not known. */
  untyped: boolean;
  /** It cannot be written or verified without its config. */
  configured: boolean;
}

/** What moves, in the source's terms. It is stored in the ledger as JSON. */
export interface Shape {
  subject: string;
  pushed: boolean;
  /** An owned model comes after its owners. */
  models: Model[];
}

export function modelOf(shape: Shape, name: string): Model {
  return shape.models.find((model) => model.name === name) as Model;
}

export function ownersOf(model: Model): Reference[] {
  return model.owners.map((name) => model.references.find((r) => r.name === name) as Reference);
}

/** Whether the subject can have rows of its own in the model. */
export function belongsTo({ role }: Model, subject: string): boolean {
  return subject === NOBODY ? role === 'included' : role === 'subject' || role === 'owned';
}

export function allowedBy(consents: readonly string[], needed: readonly string[]): boolean {
  return needed.every((consent) => consents.includes(consent));
}

/** The key of the row that the reference points at, or undefined if this row does not have it. */
export function referredKey({ when, columns }: Reference, row: ExactRow): string | undefined {
  if (when !== undefined && String(row[when.column]) !== when.value) return undefined;
  return keyIn(row, columns);
}

export function keyColumnsOf(table: TableSchema): string[] {
  const required = (name: string): boolean =>
    table.columns.some((column) => column.name === name && !column.nullable);
  if (table.primaryKey.length > 0) return table.primaryKey;
  return table.uniqueKeys.find(({ columns }) => columns.every(required))?.columns ?? [];
}

export function describeReference(model: string, reference: Reference): string {
  const type = reference.when ? ` (${reference.when.column} = ${reference.when.value})` : '';
  return `${model}.${reference.columns.join('+')}${type} → ${reference.model}`;
}
