import { hostname, userInfo } from 'node:os';
import { type Change, createOperator, type Operator } from '@sluiceway/dashboard/internal';
import type { Command } from 'commander';
import {
  openRuntime,
  type Runtime,
  type RuntimeFlags,
  withRuntimeFlags,
} from '../../setup/open-runtime.js';
import { EXIT_FAILED } from '../../terminal/exit-status.js';
import { notice, print, printJson } from '../../terminal/output.js';

export interface OperatorFlags extends RuntimeFlags {
  json?: boolean;
}

/** Adds a command with the flags that every operator's command takes, and examples for its help. */
export function operatorCommand(
  parent: Command,
  usage: string,
  description: string,
  examples: string[],
): Command {
  const lines = examples.map((example) => `  sluiceway ${example}`).join('\n');
  return withRuntimeFlags(parent.command(usage).description(description))
    .option('--json', 'print the result as JSON')
    .addHelpText('after', `\nExamples:\n${lines}`);
}

export async function withRuntime<Result>(
  flags: OperatorFlags,
  work: (runtime: Runtime) => Promise<Result>,
): Promise<Result> {
  const runtime = await openRuntime(flags, 'refuse');
  try {
    return await work(runtime);
  } finally {
    await runtime.close();
  }
}

/** Prints what `read` gives: as JSON, or with `describe`. */
export async function show<Result>(
  flags: OperatorFlags,
  read: (runtime: Runtime) => Promise<Result>,
  describe: (result: Result) => void,
): Promise<void> {
  (flags.json ? printJson : describe)(await withRuntime(flags, read));
}

function whoIsTyping(): string {
  const { SLUICEWAY_ACTOR, SUDO_USER } = process.env;
  try {
    return SLUICEWAY_ACTOR || `${SUDO_USER || userInfo().username}@${hostname()}`;
  } catch {
    // A container's user may have no name.
    return hostname();
  }
}

/** Makes a change and prints it. It gives status 1 if the thing that it names was not there. */
export async function change(
  flags: OperatorFlags,
  act: (operator: Operator) => Promise<Change>,
): Promise<void> {
  const author = { actor: whoIsTyping(), via: 'command' } as const;
  const result = await withRuntime(flags, (runtime) => act(createOperator(runtime, author)));
  if (flags.json) printJson(result);
  else print(result.message);
  if (result.warning !== undefined) notice(`Warning: ${result.warning}`);
  if (!result.changed && result.count === undefined) process.exitCode = EXIT_FAILED;
}
