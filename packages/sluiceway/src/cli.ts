import { printable, toError } from '@sluiceway/core/internal';
import { CommanderError } from 'commander';
import { createProgram } from './program.js';
import { EXIT_USAGE, exitStatusOf } from './terminal/exit-status.js';

async function main(): Promise<void> {
  // `sluiceway … | head` closes the pipe early, which is no failure.
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code !== 'EPIPE') throw error;
  });
  try {
    await (await createProgram(process.argv[2])).parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
      return;
    }
    const lines = toError(error).message.split('\n').map(printable);
    process.stderr.write(`sluiceway: ${lines.join('\n')}\n`);
    process.exitCode = exitStatusOf(error);
  }
}

/** A user's file may hold connections open, so a finished command ends the process itself. */
async function exitWhenFlushed(): Promise<void> {
  const streams = [process.stdout, process.stderr];
  await Promise.all(streams.map((stream) => new Promise((done) => stream.write('', done))));
  process.exit();
}

void main().then(exitWhenFlushed);
