import { hasCode } from '@sluiceway/core';
import { type Command, InvalidArgumentError } from 'commander';
import { usageError } from '../terminal/exit-status.js';
import { integerFlag } from '../terminal/flags.js';
import { idsFlag, MAX_PARALLELISM, type MergeFlags, withMergeFlags } from './merge/flags.js';
import { planMerge, rollBackMerge, showStatus, verifyMerge } from './merge/inspect.js';
import { runMerge, serveMerge, workMerge } from './merge/run.js';
import {
  inviteRound,
  purgeMerge,
  requestMerge,
  retryMerge,
  setPace,
  steer,
} from './merge/steer.js';

// Each is raised before any write. Once a merge runs, it waits for an outage to end.
const WRONG_USAGE = [
  ...['MERGE_REFUSED', 'MERGE_UNKNOWN', 'SUBJECT_UNKNOWN', 'TABLE_UNKNOWN', 'COLUMN_UNKNOWN'],
  ...['DATABASE_NOT_FOUND', 'DATABASE_UNREACHABLE', 'DATABASE_REFUSED', 'DRIVER_MISSING'],
  ...['REDIS_UNREACHABLE', 'NEWER_FORMAT', 'LEDGER_NOT_MIGRATED'],
];

const STEERING = {
  pause: 'hold every worker after the pages in hand',
  resume: 'carry on after a pause or a cancel',
  cancel: 'end the runs; what has moved stays',
} as const;

function percentFlag(text: string): number {
  const percent = /^\d+(\.\d+)?%?$/.test(text) ? Number.parseFloat(text) : Number.NaN;
  if (percent <= 100) return percent;
  throw new InvalidArgumentError('Use a percentage from 0 to 100.');
}

export function register(program: Command): void {
  const merge = program
    .command('merge')
    .description("move one product's users and their data into another database, exactly once");

  function add<Flags extends MergeFlags>(
    name: string,
    description: string,
    action: (flags: Flags) => Promise<void>,
  ): Command {
    return withMergeFlags(merge.command(name).description(description)).action(
      async (flags: Flags) => {
        try {
          await action(flags);
        } catch (error) {
          throw hasCode(error, ...WRONG_USAGE) ? usageError(error.message) : error;
        }
      },
    );
  }

  const noMigrate = ['--no-migrate', "never make or change the ledger's tables"] as const;
  const chains = integerFlag(0, MAX_PARALLELISM);
  add('run', 'move the subjects, or resume moving them', runMerge);
  add('plan', 'show what would move, and write nothing', planMerge);
  add('status', 'show the progress of every merge, of one, or of some subjects', showStatus);
  add('retry', 'put failed subjects and set-aside records back to pending', retryMerge);
  add('verify', 'compare the target with the ledger and the source', verifyMerge);
  add('rollback', 'remove what was created for the subjects of --only', rollBackMerge);
  add('request', 'ask for the subjects of --only to move, with each --consent', requestMerge);
  add(
    'work',
    'work off requests until stopped, on the side whose database is given',
    workMerge,
  ).option(...noMigrate);
  add('serve', 'take pushed records over HTTP, and write them to the target', serveMerge)
    .option('--port <n>', 'the port to listen on', integerFlag(0, 65_535), 9_360)
    .option('--host <address>', 'the address to listen on', '127.0.0.1')
    .option(...noMigrate);
  add('set', 'change the rollout or the parallelism while it runs', setPace)
    .option('--rollout <percent>', 'the share of subjects that may start', percentFlag)
    .option('--allow <ids>', 'admit these subjects whatever the share', idsFlag)
    .option('--disallow <ids>', 'take these subjects off the allow-list', idsFlag)
    .option('--serialize-parallelism <n>', 'chains that read the source', chains)
    .option('--create-parallelism <n>', 'chains that write the target', chains);
  add('invite', 'invite a round of subjects', inviteRound).requiredOption(
    '--size <n>',
    'how many',
    integerFlag(1),
  );
  add('purge', "remove completed subjects' records from the ledger", purgeMerge).option(
    '--older-than <duration>',
    'only those that completed this long ago, such as 30d',
  );
  for (const name of Object.keys(STEERING) as (keyof typeof STEERING)[]) {
    add(name, STEERING[name], (flags) => steer(flags, (controls) => controls[name]()));
  }
}
