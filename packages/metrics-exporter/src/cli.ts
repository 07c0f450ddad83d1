import { hasCode } from '@sluiceway/core';
import { printable, toError } from '@sluiceway/core/internal';
import { Command, CommanderError } from 'commander';
import { version } from '../package.json';
import { configureExporterCommand } from './command/exporter-command.js';

function statusOf(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  process.stderr.write(`sluiceway-exporter: ${printable(toError(error).message)}\n`);
  return hasCode(error, 'USAGE', 'SETTING_INVALID') ? 2 : 1;
}

// `dump … | head` closes the pipe early, which is no failure.
process.stdout.on('error', (error) => {
  if (!hasCode(error, 'EPIPE')) throw error;
});
const program = new Command('sluiceway-exporter').version(version).exitOverride();
configureExporterCommand(program);
void program
  .parseAsync()
  .then(() => 0, statusOf)
  // A user's collector may have left a timer or a connection open.
  .then((status) =>
    process.stdout.write('', () => process.stderr.write('', () => process.exit(status))),
  );
