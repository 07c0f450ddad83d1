import {
  type Database,
  type DatabaseSource,
  openDatabase,
  readTable,
  type SqlHandle,
  type TableSchema,
} from '@sluiceway/sql';
import { slices } from '../collections.js';
import type { MergeKey } from '../definition/types.js';
import { givenValues, keyOf } from '../records/keys.js';
import { install, readInstance, type StoredFormat, VERSIONS } from '../storage/install.js';
import { among, type Select, type Update } from '../storage/statements.js';

export const ID_MAP = 'sluiceway_id_map';
/** The digest of a row whose deletion in the source has been handled. */
export const DELETED = 'deleted';
const KEYS_PER_STATEMENT = 5_000;

const FORMAT: StoredFormat = {
  name: 'id map',
  version: 1,
  tables: [
    {
      name: ID_MAP,
      // The key comes first, so that no planner can prefer a scan by source and model.
      columns: `old_key key(200) not null, model key(255) not null, source key(100) not null,
        new_key long not null, subject key(255) not null, kind key(8) not null, digest key(16),
        unlinked text, origin key(200), primary key (old_key, model, source)`,
      indexes: { subject: 'subject' },
    },
  ],
};

/** One row of the id map. */
export type Entry = {
  source: string;
  /** A model, or for the kinds `alias` and `extra` a name made from it. */
  model: string;
  old_key: string;
  new_key: string;
  subject: string;
  /** `alias` maps other columns that references use; `extra` is a row that a creator added. */
  kind: 'created' | 'matched' | 'skipped' | 'alias' | 'extra';
  /** Of the record that the row was made from. */
  digest: string | null;
  /** JSON: the names of the references that were left NULL. */
  unlinked: string | null;
  /** The key of the record that an alias or an extra row came from. */
  origin: string | null;
};

/** The entries of one source, on one connection or transaction. */
export interface IdMap {
  db: SqlHandle;
  source: string;
}

export async function installIdMap(
  target: Database,
): Promise<{ instance: string; table: TableSchema }> {
  const instance = await install(target, FORMAT);
  return { instance, table: await readTable(target.kysely, ID_MAP) };
}

export async function hasIdMap({ kysely, label }: Database): Promise<boolean> {
  return (await readInstance(kysely, label, FORMAT)) !== undefined;
}

export function selectEntries({ db, source }: IdMap): Select {
  return db.selectFrom(ID_MAP).selectAll().where('source', '=', source);
}

export function updateEntries(
  { db, source }: IdMap,
  model: string,
  keys: readonly string[],
): Update {
  return db
    .updateTable(ID_MAP)
    .where(among(db, 'old_key', keys))
    .where('model', '=', model)
    .where('source', '=', source);
}

export async function findEntries(
  map: IdMap,
  model: string,
  keys: readonly string[],
): Promise<Map<string, Entry>> {
  const found = new Map<string, Entry>();
  for (const some of slices(keys, KEYS_PER_STATEMENT)) {
    const query = selectEntries(map)
      .where(among(map.db, 'old_key', some))
      .where('model', '=', model);
    for (const entry of await query.execute()) found.set(entry.old_key, entry as Entry);
  }
  return found;
}

/** Makes the transactions that match rows take turns, so that two never both find none. */
export async function lockForMatching(trx: SqlHandle): Promise<void> {
  await trx
    .updateTable(VERSIONS)
    .set({ name: FORMAT.name })
    .where('name', '=', FORMAT.name)
    .execute();
}

export async function findNewId(
  map: IdMap,
  model: string,
  oldId: MergeKey,
): Promise<string | undefined> {
  const key = keyOf(givenValues(oldId, 'The old id'));
  const entry = (await findEntries(map, model, [key])).get(key);
  return entry?.kind === 'skipped' ? undefined : entry?.new_key;
}

export interface MergeIdMap {
  /** The target's id for a row of a source, or undefined if it has not moved. A composite is JSON. */
  get(source: string, table: string, oldId: MergeKey): Promise<string | undefined>;
  close(): Promise<void>;
}

/** Looks up new ids in a merge's target. It connects at the first call, and only reads. */
export function openIdMap(target: DatabaseSource): MergeIdMap {
  const database = openDatabase(target, { readOnly: true });
  let installed = false;
  return {
    async get(source: string, table: string, oldId: MergeKey): Promise<string | undefined> {
      installed ||= await hasIdMap(database);
      return installed ? findNewId({ db: database.kysely, source }, table, oldId) : undefined;
    },
    close: () => database.close(),
  };
}
