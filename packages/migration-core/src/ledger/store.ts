import { SluicewayError } from '@sluiceway/core';
import { invalidSetting, quote } from '@sluiceway/core/internal';
import {
  type Database,
  insertRows,
  readTable,
  type SqlHandle,
  type TableSchema,
} from '@sluiceway/sql';
import { install, readInstance, type StoredFormat } from '../storage/install.js';

export const MERGES = 'sluiceway_merges';
export const SUBJECTS = 'sluiceway_merge_subjects';
export const CLAIMS = 'sluiceway_merge_claims';
export const RECORDS = 'sluiceway_merge_records';
export const HELD = 'sluiceway_merge_held';
export const MESSAGES = 'sluiceway_merge_messages';

// What is looked up by a list comes first in each index, so no planner can scan by the merge alone.
const LEDGER: StoredFormat = {
  name: 'ledger',
  version: 1,
  tables: [
    {
      name: MERGES,
      columns: `name key(100) primary key, id key(16) not null, subject_table key(255) not null,
        shape long not null, shape_digest key(32) not null, target key(36), state key(16) not null,
        rollout integer not null, started_at bigint not null,
        serialize_parallelism integer not null, serialize_seen_at bigint, serialize_hold text,
        create_parallelism integer not null, create_seen_at bigint, create_hold text`,
    },
    {
      name: SUBJECTS,
      columns: `id key(255) not null, merge_id key(16) not null, stage key(16) not null,
        state key(16) not null, claim key(16), snapshot key(16), consents text not null,
        person key(255), bucket integer not null, allowed integer not null default 0,
        round integer not null, attempts integer not null default 0,
        retry_at bigint not null default 0, error text, invited_at bigint, requested_at bigint,
        completed_at bigint, purged integer not null default 0, primary key (id, merge_id)`,
      indexes: { state: 'state, stage, merge_id, id', person: 'person' },
    },
    {
      name: CLAIMS,
      columns: 'token key(16) primary key, expires_at bigint not null, progress long',
    },
    {
      name: RECORDS,
      columns: `part key(32) not null, merge_id key(16) not null, subject key(255) not null,
        model key(255) not null, snapshot key(16) not null, row_count integer not null,
        size integer not null, data long, primary key (part, merge_id)`,
      indexes: { subject: 'subject' },
      uncompressed: true,
    },
    {
      name: HELD,
      columns: `record_key key(200) not null, model key(255) not null, slot integer not null,
        merge_id key(16) not null, subject key(255) not null, is_shared integer not null,
        kind key(16) not null, awaits key(500), ready integer not null, reason text not null,
        data long, primary key (record_key, model, slot, merge_id)`,
      indexes: { awaits: 'awaits', subject: 'subject', ready: 'ready, merge_id' },
    },
    {
      name: MESSAGES,
      columns: `id key(32) primary key, merge_id key(16) not null, type key(16) not null,
        subject key(255) not null, person key(255), due_at bigint not null, claim key(16),
        attempts integer not null default 0, sent integer not null default 0`,
      indexes: { due: 'sent, due_at' },
    },
  ],
};

export interface LedgerStore {
  db: SqlHandle;
  label: string;
  schemas: ReadonlyMap<string, TableSchema>;
}

/** One merge's part of a ledger. */
export interface MergeStore extends LedgerStore {
  /** Random, so that a merge in a new ledger shares no queue with its namesake in the old one. */
  id: string;
  name: string;
}

async function storeOf({ kysely: db, label }: Database): Promise<LedgerStore> {
  const schemas = new Map<string, TableSchema>();
  for (const { name } of LEDGER.tables) schemas.set(name, await readTable(db, name));
  return { db, label, schemas };
}

/** Undefined if the database has no ledger yet. It writes nothing. */
export async function findLedger(database: Database): Promise<LedgerStore | undefined> {
  const instance = await readInstance(database.kysely, database.label, LEDGER);
  return instance === undefined ? undefined : storeOf(database);
}

export async function ensureLedger(database: Database, migrate: boolean): Promise<LedgerStore> {
  if (migrate) await install(database, LEDGER);
  const store = await findLedger(database);
  if (store !== undefined) return store;
  throw new SluicewayError(
    'LEDGER_NOT_MIGRATED',
    `${database.label} has no ledger yet, and this side may not make one; start the other side first.`,
  );
}

export function checkMergeName(name: unknown): string {
  if (typeof name === 'string' && /^(?!\s)[^\p{Cc}]{1,100}(?<!\s)$/u.test(name)) return name;
  throw invalidSetting("A merge's name", name, 'use 1 to 100 characters, with no space at an end');
}

export function unknownMerge(name: string, label: string): SluicewayError {
  return new SluicewayError('MERGE_UNKNOWN', `There is no merge ${quote(name)} in ${label}.`);
}

/** Inserts rows. One that is there already gets the new values of `update`, and keeps the rest. */
export async function upsert(
  store: LedgerStore,
  table: string,
  rows: readonly object[],
  update: readonly string[] = [],
): Promise<void> {
  const schema = store.schemas.get(table) as TableSchema;
  await insertRows(store.db, schema, rows, {
    onDuplicate: { key: schema.primaryKey, action: 'update', columns: update },
  });
}
