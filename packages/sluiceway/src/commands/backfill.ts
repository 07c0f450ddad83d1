import { hasCode } from '@sluiceway/core';
import { type Command, Option } from 'commander';
import { withRuntimeFlags } from '../setup/open-runtime.js';
import { usageError } from '../terminal/exit-status.js';
import { jsonFlag, type SettingFlags, settingsOf, withSettingFlags } from './backfill/flags.js';
import { type RunFlags, runBackfill } from './backfill/run.js';
import { listBackfills, type SteerFlags, steer } from './backfill/steer.js';

const ACTIONS = {
  status: 'show progress, why it holds, and the rows set aside',
  pause: 'stop after the batches in hand',
  resume: 'carry on after a pause or a failure',
  cancel: 'end the run, keeping its cursor',
  retry: 'take up the rows set aside, and carry on',
} as const;

// Each is raised before any work is done.
const WRONG_USAGE = [
  ...['BACKFILL_UNKNOWN', 'BACKFILL_AMBIGUOUS', 'BACKFILL_WRONG_STATE', 'BACKFILL_CANCELLED'],
  ...['PARAMS_INVALID', 'SOURCE_CHANGED', 'CSV_INVALID', 'KEY_INVALID'],
  ...['TABLE_UNKNOWN', 'COLUMN_UNKNOWN', 'DATABASE_NOT_FOUND', 'DRIVER_MISSING'],
];

function asUsage(error: unknown): never {
  throw hasCode(error, ...WRONG_USAGE) ? usageError(error.message) : error;
}

function withDatabaseFlags(command: Command): Command {
  return (
    command
      .addOption(
        new Option('--db <url>', 'the database being written (default: DATABASE_URL)').conflicts(
          'require',
        ),
      )
      .option('--require <file>', 'or the file that exports the backfill')
      .option('--json', 'print JSON')
      // State is in SQL, but a script may pass every command the same flags.
      .addOption(new Option('--redis <url>').hideHelp())
  );
}

export function register(program: Command): void {
  const backfill = program.command('backfill').description('walk a large live table, exactly once');

  const run = backfill
    .command('run <name>')
    .description('start or carry on a backfill, and work on it here')
    .requiredOption('--require <file>', 'the file that exports the backfill')
    .option('--params <json>', "the backfill's parameters", jsonFlag)
    .addOption(new Option('--dry-run', 'process one batch and roll it back').conflicts('restart'))
    .option('--restart', 'begin again from the first row, if the run has ended')
    .option('--json', 'print the result as JSON');
  withRuntimeFlags(withSettingFlags(run)).action((name: string, flags: RunFlags) =>
    runBackfill(name, flags).catch(asUsage),
  );

  withDatabaseFlags(backfill.command('list').description('list the runs')).action(
    (flags: SteerFlags) => listBackfills(flags).catch(asUsage),
  );

  for (const action of Object.keys(ACTIONS) as (keyof typeof ACTIONS)[]) {
    withDatabaseFlags(backfill.command(`${action} <name>`).description(ACTIONS[action])).action(
      (id: string, flags: SteerFlags) =>
        steer(id, flags, (admin) => admin[action](id)).catch(asUsage),
    );
  }

  const set = backfill.command('set <name>').description('change the pace while it runs');
  withDatabaseFlags(withSettingFlags(set)).action(
    (id: string, flags: SteerFlags & SettingFlags) => {
      const settings = settingsOf(flags);
      if (Object.values(settings).every((value) => value === undefined)) {
        throw usageError('Nothing to set; pass a flag such as --parallelism 4.');
      }
      return steer(id, flags, (admin) => admin.set(id, settings)).catch(asUsage);
    },
  );
}
