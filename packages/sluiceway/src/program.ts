import { Command } from 'commander';
import { version } from '../package.json';

interface CommandModule {
  register(program: Command): void;
}

// Loaded on demand, so that an emergency command does not wait for the SQL and metrics libraries.
const COMMANDS: Record<string, () => Promise<CommandModule>> = {
  merge: () => import('./commands/merge.js'),
  backfill: () => import('./commands/backfill.js'),
  work: () => import('./commands/work.js'),
  dashboard: () => import('./commands/dashboard.js'),
  status: () => import('./commands/status.js'),
  queue: () => import('./commands/queue.js'),
  killswitch: () => import('./commands/killswitch.js'),
  setting: () => import('./commands/setting.js'),
  dead: () => import('./commands/dead.js'),
  limit: () => import('./commands/limit.js'),
  exporter: () => import('./commands/exporter.js'),
};

/** The command line: only the named command if there is one of that name, otherwise all. */
export async function createProgram(name?: string): Promise<Command> {
  const program = new Command('sluiceway')
    .description("Moves a live product's data, and other heavy work, at a pace that it can bear.")
    .version(version)
    .enablePositionalOptions()
    .showHelpAfterError('Add --help to see the options.')
    .exitOverride();
  const named = Object.entries(COMMANDS).filter(([command]) => command === name);
  for (const [, load] of named.length > 0 ? named : Object.entries(COMMANDS)) {
    (await load()).register(program);
  }
  return program;
}
