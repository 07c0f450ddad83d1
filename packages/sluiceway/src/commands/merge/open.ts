import { quote } from '@sluiceway/core/internal';
import {
  createMerge,
  defineMerge,
  type Merge,
  type MergeControls,
  type MergeDefinition,
  type MergeDefinitionOptions,
  type MergeLedger,
  type MergeOptions,
  openMergeLedger,
} from '@sluiceway/migration-core';
import type { HealthSignal } from '@sluiceway/sql';
import { findExports, loadModule } from '../../setup/load-module.js';
import { usageError } from '../../terminal/exit-status.js';
import { type MergeFlags, required } from './flags.js';

interface Config {
  definition?: MergeDefinitionOptions;
  health?: HealthSignal[];
}

const isDefinition = (value: unknown): value is MergeDefinition =>
  (value as MergeDefinition | undefined)?.kind === 'merge';

async function loadConfig(file: string | undefined): Promise<Config> {
  if (file === undefined) return {};
  const exports = await loadModule(file, '--config');
  const [definition = exports.default, other] = findExports(exports, isDefinition);
  if (
    other !== undefined ||
    typeof (definition as MergeDefinition | undefined)?.subject !== 'string'
  ) {
    throw usageError(`--config ${quote(file)} must export one defineMerge({ subject, … }).`);
  }
  return { definition: definition as MergeDefinition, health: exports.health as Config['health'] };
}

/** The config, with `--include` and `--match` laid over it. */
function definitionOf(
  flags: MergeFlags,
  subject: string,
  given?: MergeDefinitionOptions,
): MergeDefinition {
  if (flags.subject !== undefined && flags.subject !== subject) {
    throw usageError(
      `--subject is ${quote(flags.subject)}, but the config's is ${quote(subject)}.`,
    );
  }
  const models = { ...given?.models };
  for (const [table, match] of flags.match ?? []) {
    if (flags.match?.filter(([other]) => other === table).length !== 1) {
      throw usageError(
        `--match names ${quote(table)} twice; use TABLE:COLUMN,COLUMN for several columns.`,
      );
    }
    models[table] = { ...models[table], match };
  }
  const include = [...(given?.include ?? []), ...(flags.include ?? [])];
  return defineMerge({ ...given, subject, models, include });
}

export async function withLedger<Result>(
  flags: MergeFlags,
  work: (ledger: MergeLedger) => Promise<Result>,
): Promise<Result> {
  const ledger = openMergeLedger(flags.ledger);
  return work(ledger).finally(() => ledger.close());
}

export function withControls<Result>(
  flags: MergeFlags,
  work: (merge: MergeControls) => Promise<Result>,
): Promise<Result> {
  return withLedger(flags, (ledger) => work(ledger.merge(required(flags, 'name'))));
}

/** For a command that only works on an existing ledger, the subject can come from there. */
export async function withMerge<Result>(
  flags: MergeFlags,
  options: Partial<MergeOptions>,
  work: (merge: Merge, definition: MergeDefinitionOptions | undefined) => Promise<Result>,
): Promise<Result> {
  const { source, target, ledger } = flags;
  const name = required(flags, 'name');
  const { definition, health } = await loadConfig(flags.config);
  let subject = definition?.subject ?? flags.subject;
  if (subject === undefined && options.migrateLedger === false) {
    subject = (await withControls(flags, (merge) => merge.status())).subjectTable;
  }
  if (subject === undefined) throw usageError('This command needs --subject or --config.');
  const merge = createMerge(definitionOf(flags, subject, definition), {
    name,
    source,
    target,
    ledger,
    health,
    ...options,
  });
  return work(merge, definition).finally(() => merge.close());
}
