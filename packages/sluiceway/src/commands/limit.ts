import { type LimitHolder, type LimitRef, listLimitHolders, listLimits } from '@sluiceway/throttle';
import { type Command, Option } from 'commander';
import type { Runtime } from '../setup/open-runtime.js';
import { usageError } from '../terminal/exit-status.js';
import { change, type OperatorFlags, operatorCommand, show } from './operator/operate.js';
import { printRows, until } from './operator/tables.js';

interface LimitFlags extends OperatorFlags {
  key?: string;
  kind?: 'concurrency' | 'semaphore';
}

type Held = LimitRef & LimitHolder;

const NAME_HELP =
  "a semaphore's name, or a throttle's job:NAME, queue:NAME or group:NAME, as `sluiceway status` shows it";

function withLimitFlags(command: Command): Command {
  const kindHelp =
    "the kind of limit (default: concurrency for a throttle's name, or else semaphore)";
  return command
    .option('--key <key>', "the limit's key, such as a tenant (default: none)")
    .addOption(new Option('--kind <kind>', kindHelp).choices(['concurrency', 'semaphore']));
}

function limitOf(name: string, { key = '', kind }: LimitFlags): LimitRef {
  return {
    kind: kind ?? (/^(job|queue|group):/.test(name) ? 'concurrency' : 'semaphore'),
    name,
    key,
  };
}

async function readHolders({ redis }: Runtime, named: LimitRef | undefined): Promise<Held[]> {
  const limits = named === undefined ? await listLimits(redis) : [named];
  const held = limits.map(async ({ kind, name, key }) => {
    const holders = await listLimitHolders(redis, { kind, name, key });
    return holders.map((holder) => ({ kind, name, key, ...holder }));
  });
  return (await Promise.all(held)).flat();
}

function printHolders(holders: Held[]): void {
  const rows = holders.map(({ name, key, id, expiresAt }) => [name, key, id, until(expiresAt)]);
  printRows('No holders.', ['LIMIT', 'KEY', 'HOLDER', 'LAPSES'], rows);
}

export function register(program: Command): void {
  const limit = program
    .command('limit')
    .description("Shows who holds a limit's slots, and frees them.");
  withLimitFlags(
    operatorCommand(
      limit,
      'holders',
      'Shows the holders of one limit, or of the keys with the most parked jobs.',
      ['limit holders', 'limit holders job:SyncAccount --key acme'],
    ),
  )
    .argument('[limit]', NAME_HELP)
    .action((name: string | undefined, flags: LimitFlags) => {
      if (name === undefined && (flags.key ?? flags.kind) !== undefined)
        throw usageError("--key and --kind need a limit's name.");
      const named = name === undefined ? undefined : limitOf(name, flags);
      return show(flags, (runtime) => readHolders(runtime, named), printHolders);
    });
  withLimitFlags(
    operatorCommand(
      limit,
      'free',
      'Frees a slot for the next in line. If its holder is alive, the limit is exceeded until that holder notices.',
      ["limit free job:SyncAccount 'HOLDER' --key acme"],
    ),
  )
    .argument('<limit>', NAME_HELP)
    .argument('<holder>', 'from `sluiceway limit holders`')
    .action((name: string, holder: string, flags: LimitFlags) =>
      change(flags, (operator) => operator.freeHolder(limitOf(name, flags), holder)),
    );
}
