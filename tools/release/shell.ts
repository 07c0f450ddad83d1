import { availableParallelism } from 'node:os';
import { type ChildOptions, spawnProgram } from '../harness/src/child.js';

const DEADLINE_MS = 15 * 60_000;

/** Runs a program and gives its output. Throws, with the output, unless it exits with 0. */
export async function run(
  [program = '', ...args]: string[],
  options: ChildOptions & { deadlineMs?: number } = {},
): Promise<string> {
  const child = spawnProgram(program, args, options);
  const timer = setTimeout(() => child.kill(), options.deadlineMs ?? DEADLINE_MS);
  const { code, signal, stdout, stderr } = await child.exited.finally(() => clearTimeout(timer));
  if (code === 0) return stdout;
  const command = [program, ...args].join(' ');
  throw new Error(
    `${command} ended with ${code ?? signal} in ${options.cwd ?? '.'}\n${stdout}${stderr}`,
  );
}

/** Works through the items, one for each core, and throws all the failures together. */
export async function forEachInParallel<Item>(
  items: Item[],
  work: (item: Item) => Promise<unknown>,
): Promise<void> {
  const pending = items.values();
  const failures: string[] = [];
  const lane = async (): Promise<void> => {
    for (const item of pending)
      await work(item).catch((error: Error) => failures.push(error.message));
  };
  await Promise.all(Array.from({ length: availableParallelism() }, lane));
  if (failures.length > 0) throw new Error(failures.join('\n\n'));
}
