import { type Command, InvalidArgumentError } from 'commander';
import { type RuntimeFlags, withRuntimeFlags } from '../../setup/open-runtime.js';
import { usageError } from '../../terminal/exit-status.js';
import { integerFlag, repeatedFlag } from '../../terminal/flags.js';

export const DEFAULT_LEDGER = 'sqlite:sluiceway-ledger.sqlite';
export const MAX_PARALLELISM = 32;

export interface MergeFlags extends RuntimeFlags {
  name?: string;
  source?: string;
  target?: string;
  subject?: string;
  ledger: string;
  parallelism?: number;
  only?: string[];
  consent?: string[];
  include?: string[];
  match?: [table: string, columns: string[]][];
  config?: string;
  json?: boolean;
}

/** A composite key is JSON, whose commas separate nothing. */
export function idsFlag(text: string, earlier: string[] = []): string[] {
  const ids = text.startsWith('[') ? [text] : text.split(',').map((id) => id.trim());
  if (ids.includes('')) throw new InvalidArgumentError('Use ids with commas between them.');
  return [...earlier, ...ids];
}

function matchFlag(text: string, earlier: MergeFlags['match'] = []): MergeFlags['match'] {
  const [, table, columns] = /^(.+):([^:]+)$/s.exec(text) ?? [];
  if (table === undefined || columns === undefined) {
    throw new InvalidArgumentError('Use TABLE:COLUMN, or TABLE:COLUMN,COLUMN for several.');
  }
  return [...earlier, [table, columns.split(',')]];
}

/** Every command takes the flags of `run`, so that a script can pass them all the same ones. */
export function withMergeFlags(command: Command): Command {
  command
    .option('--name <name>', 'identifies the source in the ledger and the id map')
    .option('--source <url>', 'the database to read: postgres://…, mysql://… or sqlite:PATH')
    .option('--target <url>', 'the database to write')
    .option('--subject <table>', 'the table whose rows move with their data, usually the users')
    .option('--ledger <url>', 'the database that records progress', DEFAULT_LEDGER)
    .option(
      '--parallelism <n>',
      'chains for each stage (default: 2)',
      integerFlag(1, MAX_PARALLELISM),
    )
    .option('--only <ids>', 'just these subjects, with commas between them', idsFlag)
    .option(
      '--consent <name>',
      'a consent that the subjects of --only have given; repeatable',
      repeatedFlag,
    )
    .option(
      '--include <table>',
      'move this whole table, which belongs to nobody; repeatable',
      repeatedFlag,
    )
    .option(
      '--match <table:column>',
      "use the target's row with the same value; repeatable",
      matchFlag,
    )
    .option('--config <file>', 'a file that exports defineMerge({ … })')
    .option('--json', 'print the result as JSON');
  return withRuntimeFlags(command);
}

export function required<Name extends 'name' | 'source' | 'target' | 'only'>(
  flags: MergeFlags,
  name: Name,
): NonNullable<MergeFlags[Name]> {
  const value = flags[name];
  if (value === undefined) throw usageError(`This command needs --${name}.`);
  return value;
}
