import { createMasker, findJobs } from '@sluiceway/dashboard/internal';
import type { JobPage } from '@sluiceway/jobs';
import type { Command } from 'commander';
import { EXIT_FAILED, usageError } from '../terminal/exit-status.js';
import { integerFlag, repeatedFlag } from '../terminal/flags.js';
import { notice, printJson } from '../terminal/output.js';
import { change, type OperatorFlags, operatorCommand, withRuntime } from './operator/operate.js';
import { ago, printRows } from './operator/tables.js';

interface FilterFlags extends OperatorFlags {
  queue?: string;
  search?: string;
}

interface ListFlags extends FilterFlags {
  limit: number;
  mask?: string[];
}

const MAX_ERROR_LENGTH = 120;

function withFilterFlags(command: Command): Command {
  return command
    .option('--queue <name>', 'only jobs of this queue')
    .option('--search <text>', 'only jobs whose name, id, payload or error holds this text');
}

function printJobs({ jobs }: JobPage): void {
  const rows = jobs.map(({ id, name, queue, at, error }) => [
    id,
    name,
    queue,
    ago(at),
    error ? `${error.name}: ${error.message}`.slice(0, MAX_ERROR_LENGTH) : '',
  ]);
  printRows('No dead jobs.', ['ID', 'JOB', 'QUEUE', 'DIED', 'ERROR'], rows);
}

async function list(flags: ListFlags): Promise<void> {
  const { queue, search, limit } = flags;
  const page = await withRuntime(flags, ({ engine }) =>
    findJobs(engine.admin, createMasker(flags.mask), { state: 'dead', queue, search, limit }),
  );
  if (flags.json) printJson(page.jobs.map(({ locator: _, ...job }) => job));
  else printJobs(page);
  if (page.cursor !== undefined) notice('There may be more; raise --limit to see them.');
}

function changeJobs(
  verb: 'retry' | 'delete',
  given: string[],
  flags: FilterFlags & { all?: boolean },
): Promise<void> {
  const { queue, search, all = false } = flags;
  if (all === given.length > 0) {
    throw usageError(
      `Name the jobs to ${verb} by their ids, or pass --all for all that match; not both.`,
    );
  }
  // As when a shell variable is empty, which must not come to mean every job.
  if (search === '' || queue === '') throw usageError('--search and --queue cannot be empty.');
  const ids = all ? undefined : [...new Set(given)];
  return change(flags, async (operator) => {
    const result = await operator.changeJobs(verb, { state: 'dead', queue, search, ids });
    const missing = (ids?.length ?? 0) - (result.count ?? 0);
    if (missing <= 0) return result;
    process.exitCode = EXIT_FAILED;
    return {
      ...result,
      warning: `${missing} of the ids named no dead job. ${result.warning ?? ''}`.trim(),
    };
  });
}

export function register(program: Command): void {
  const dead = program
    .command('dead')
    .description('Lists, retries and deletes jobs that have no retries left.');
  withFilterFlags(
    operatorCommand(
      dead,
      'list',
      'Shows dead jobs, the latest first. The JSON has payloads and stacks.',
      ['dead list --search timeout', 'dead list --json --mask password'],
    ),
  )
    .option('--limit <n>', 'the most jobs to show', integerFlag(1), 25)
    .option(
      '--mask <field>',
      'hide payload fields whose name holds this text; repeatable',
      repeatedFlag,
    )
    .action(list);
  const verbs = [
    ['retry', 'Makes dead jobs ready to run again.'],
    ['delete', 'Deletes dead jobs for good.'],
  ] as const;
  for (const [verb, description] of verbs) {
    withFilterFlags(
      operatorCommand(dead, verb, description, [
        `dead ${verb} 5f2b9c0e41d7a3b8c6e0f912`,
        `dead ${verb} --all --queue mail --search timeout`,
      ]),
    )
      .argument('[ids...]', 'ids from `sluiceway dead list`')
      .option('--all', 'every dead job that matches --queue and --search')
      .action((ids: string[], flags: FilterFlags) => changeJobs(verb, ids, flags));
  }
}
