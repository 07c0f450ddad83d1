import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import { type Database, type HealthMonitor, isSameDatabase } from '@sluiceway/sql';
import { loadModels } from '../definition/load-models.js';
import type { MergeDefinition, ModelOptions } from '../definition/types.js';
import {
  listMerges,
  readSettings,
  readShape,
  registerMerge,
  registerTarget,
} from '../ledger/merges.js';
import { ensureLedger, type MergeStore } from '../ledger/store.js';
import { bindTarget } from '../plan/bind-target.js';
import type { Binding } from '../plan/binding.js';
import { deriveShape, readTables } from '../plan/derive-shape.js';
import { refusal } from '../plan/refusal.js';
import type { Shape } from '../plan/shape.js';
import { checkScopes } from '../source/list-subjects.js';
import type { Source } from '../source/read-subjects.js';
import type { Target } from '../target/creation.js';
import { installIdMap } from '../target/id-map.js';

/** A merge's options, checked, with its databases opened but not connected. */
export interface Setup {
  name: string;
  definition: MergeDefinition;
  pushed: boolean;
  migrateLedger: boolean;
  batchSize: number;
  health: HealthMonitor;
  ledger: Database;
  source: Database | undefined;
  target: Database | undefined;
}

/** What can be known without a write. A target side on its own has no shape until the ledger's. */
export interface Survey {
  options: ModelOptions;
  shape: Shape | undefined;
  source: Source | undefined;
  binding: Binding | undefined;
}

export interface Prepared extends Pick<Setup, 'definition' | 'pushed' | 'batchSize' | 'health'> {
  store: MergeStore;
  source: Source | undefined;
  /** Follows the ledger's shape, which the source side can change. */
  target: (() => Promise<Target>) | undefined;
}

export function readerOf(
  name: string,
  database: Database,
  shape: Shape,
  options: ModelOptions,
): Source {
  return { name, shape, options, db: database.kysely, app: database.app, pageRows: new Map() };
}

export async function survey(setup: Setup): Promise<Survey> {
  const { name, definition, pushed, source, target } = setup;
  await source?.connect();
  await target?.connect();
  if (source && target && (await isSameDatabase(source, target))) {
    throw refusal(`The source and the target are the same database, ${target.label}.`);
  }
  const options = await loadModels(definition);
  const origin = pushed ? target : source;
  if (origin === undefined)
    return { options, shape: undefined, source: undefined, binding: undefined };
  const shape = deriveShape(await readTables(origin.kysely), { name, definition, options, pushed });
  const binding = target && bindTarget(shape, options, await readTables(target.kysely));
  const reader = source && readerOf(name, source, shape, options);
  if (reader !== undefined) await checkScopes(reader);
  return { options, shape, source: reader, binding };
}

/** Opens the target side for a shape, without a write. The id map must be there. */
export async function openTarget(
  database: Database,
  store: MergeStore,
  options: ModelOptions,
  idMapTable: Target['idMapTable'],
): Promise<Target> {
  const binding = bindTarget(await readShape(store), options, await readTables(database.kysely));
  const turns = { shared: Promise.resolve(), sweep: Promise.resolve() };
  return {
    db: database.kysely,
    app: database.app,
    source: store.name,
    binding,
    store,
    idMapTable,
    turns,
  };
}

async function openStore(setup: Setup, shape: Shape | undefined): Promise<MergeStore> {
  const { name, source, ledger: database } = setup;
  if (source && (await isSameDatabase(source, database))) {
    throw refusal(
      'The ledger is in the source, which is only ever read; give it another database.',
    );
  }
  const ledger = await ensureLedger(database, setup.migrateLedger);
  if (shape !== undefined) return registerMerge(ledger, name, shape);
  const [store] = await listMerges(ledger, name);
  if (store !== undefined) return store;
  const message = `There is no merge ${quote(name)} in ${database.label} yet; start its source side first.`;
  throw new SluicewayError('MERGE_UNKNOWN', message);
}

export async function prepare(setup: Setup, { options, shape, source }: Survey): Promise<Prepared> {
  const store = await openStore(setup, shape);
  const database = setup.target;
  if (database === undefined) return { ...setup, store, source, target: undefined };
  // Refused here, if it must be, before the target is written to.
  if (shape === undefined)
    bindTarget(await readShape(store), options, await readTables(database.kysely));
  const { instance, table } = await installIdMap(database);
  await registerTarget(store, instance);
  let current: { digest: string; target: Target } | undefined;
  const target = async (): Promise<Target> => {
    const digest = (await readSettings(store)).shapeDigest;
    if (current?.digest !== digest) {
      const opened = await openTarget(database, store, options, table);
      current = { digest, target: { ...opened, turns: current?.target.turns ?? opened.turns } };
    }
    return current.target;
  };
  return { ...setup, store, source, target };
}
