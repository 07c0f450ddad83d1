import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { workspaceRoot } from './workspace.js';

const cache = join(workspaceRoot, 'node_modules', '.cache');

export interface Binary {
  program: string;
  env: NodeJS.ProcessEnv;
}

function download(name: string, work: string): string {
  const run = (program: string, args: string[]): string =>
    execFileSync(program, args, { cwd: work, encoding: 'utf8', stdio: 'pipe' });
  const state = ['-o', `Dir::State::Lists=${work}/lists`, '-o', `Dir::Cache=${work}/cache`];
  mkdirSync(join(work, 'lists', 'partial'), { recursive: true });
  run('apt-get', [...state, 'update']);
  const plan = run('apt-get', [...state, '--simulate', '--no-install-recommends', 'install', name]);
  // An upgrade reads "Inst name [old version] (…", and could bring a libc that the loader rejects.
  const missing = plan.match(/(?<=^Inst )\S+(?= \()/gm) ?? [];
  run('apt-get', [...state, 'download', ...missing]);
  for (const file of readdirSync(work).filter((entry) => entry.endsWith('.deb'))) {
    run('dpkg', ['-x', file, 'root']);
  }
  return join(work, 'root');
}

/**
 * Unpacks a Debian or Ubuntu package, with the dependencies that the machine lacks, into the
 * checkout, which needs no root. Gives the folder that stands for `/`.
 */
export function unpackedPackage(name: string): string {
  const root = join(cache, name);
  if (existsSync(root)) return root;
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, 'apt-'));
  try {
    renameSync(download(name, work), root);
  } catch (cause) {
    // Another test process may have finished the same download first.
    if (existsSync(root)) return root;
    throw new Error(`The tests need ${name}: install it, since apt-get could not fetch it.`, {
      cause,
    });
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
  return root;
}

/** The environment in which an unpacked program finds its libraries. */
export function libraryEnv(root: string): NodeJS.ProcessEnv {
  const folders = [join(root, 'usr', 'lib'), join(root, 'lib')]
    .filter((lib) => existsSync(lib))
    .flatMap((lib) => readdirSync(lib).map((name) => join(lib, name)));
  return { ...process.env, LD_LIBRARY_PATH: folders.join(delimiter) };
}
