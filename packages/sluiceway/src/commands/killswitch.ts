import { createKillswitch, type KillswitchMode } from '@sluiceway/killswitch';
import { Argument, type Command } from 'commander';
import { change, type OperatorFlags, operatorCommand, show } from './operator/operate.js';
import { printKillswitches } from './operator/tables.js';

interface SetFlags extends OperatorFlags {
  reason?: string;
  ttl?: string;
  abort?: boolean;
}

const MODE_HELP =
  'hold keeps the jobs until the switch is cleared, dead sends them to the dead set, and blackhole drops them for good';

export function register(program: Command): void {
  const killswitch = program
    .command('killswitch')
    .description('Stops a type of job on every host.');
  operatorCommand(killswitch, 'list', 'Shows the switches that are on.', [
    'killswitch list',
  ]).action((flags: OperatorFlags) =>
    show(flags, ({ redis }) => createKillswitch(redis).list(), printKillswitches),
  );
  operatorCommand(killswitch, 'set', 'Stops a job on every host within a second.', [
    "killswitch set SyncAccount hold --reason 'The database is slow' --ttl 1h",
    "killswitch set 'merge:*' hold",
  ])
    .argument('<job>', "a job's name, or a pattern in which * stands for any text")
    .addArgument(new Argument('<mode>', MODE_HELP).choices(['hold', 'dead', 'blackhole']))
    .option('--reason <text>', 'why, for whoever looks next')
    .option('--ttl <duration>', 'clear the switch after this long, such as 30m (default: never)')
    .option('--abort', 'also abort the jobs that are running')
    .action((job: string, mode: KillswitchMode, flags: SetFlags) => {
      const { reason, ttl, abort } = flags;
      return change(flags, (operator) => operator.setKillswitch(job, mode, { reason, ttl, abort }));
    });
  operatorCommand(
    killswitch,
    'clear <job>',
    'Clears a switch, by the name or pattern that it was set with. Held jobs then run.',
    ['killswitch clear SyncAccount'],
  ).action((job: string, flags: OperatorFlags) =>
    change(flags, (operator) => operator.clearKillswitch(job)),
  );
}
