import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { workspaceRoot } from './workspace.js';

const chinookFolder = join(workspaceRoot, '..', 'shared', 'data', 'chinook');

/** MySQL's own server, which then takes MariaDB's place in the tests. */
export const realMysqld: string | undefined = process.env.TEST_MYSQLD;

/** A program's path. Debian keeps servers in /usr/sbin, which only root has on PATH. */
export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

function skip(reason: string): false {
  process.stderr.write(`Skipping tests: ${reason}.\n`);
  return false;
}

/** For `describe.runIf`. A missing program is a printed skip, or a failure when CI=true. */
export function hasPrograms(...names: string[]): boolean {
  const missing = names.filter((name) => findProgram(name) === undefined).join(', ');
  if (missing === '') return true;
  if (process.env.CI === 'true') throw new Error(`CI needs ${missing} on PATH.`);
  return skip(`${missing} not found on PATH`);
}

/** For `describe.runIf`: whether `startMysql` has a server to start. */
export function hasMysql(): boolean {
  return realMysqld !== undefined || hasPrograms('mariadbd');
}

/** For `describe.runIf`: whether the Chinook sample database lies beside the checkout. */
export function hasChinook(): boolean {
  return existsSync(chinookFolder) || skip(`the Chinook sample is not in ${chinookFolder}`);
}

export function chinookFile(name: string): string {
  return join(chinookFolder, name);
}
