import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from './programs.js';
import { workspaceRoot } from './workspace.js';

const cache = join(workspaceRoot, 'node_modules', '.cache');
const unpacked = join(cache, 'redis-server');

/** Unpacks the distribution's Redis and its libraries into the checkout, which needs no root. */
function download(): void {
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, 'apt-'));
  const run = (program: string, args: string[]): string =>
    execFileSync(program, args, { cwd: work, encoding: 'utf8', stdio: 'pipe' });
  try {
    mkdirSync(join(work, 'lists', 'partial'), { recursive: true });
    const state = ['-o', `Dir::State::Lists=${work}/lists`, '-o', `Dir::Cache=${work}/cache`];
    run('apt-get', [...state, 'update']);
    const libraries = ['libjemalloc2', 'liblzf1', 'libatomic1'];
    run('apt-get', [...state, 'download', 'redis-server', 'redis-tools', ...libraries]);
    for (const file of readdirSync(work).filter((name) => name.endsWith('.deb'))) {
      run('dpkg', ['-x', file, 'root']);
    }
    renameSync(join(work, 'root'), unpacked);
  } catch (cause) {
    // Another test process may have finished the same download first.
    if (existsSync(unpacked)) return;
    throw new Error('The tests need redis-server: install it, since apt-get could not fetch it.', {
      cause,
    });
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

/** The redis-server on PATH, or else a private copy, with the environment that it needs. */
export function redisBinary(): { program: string; env: NodeJS.ProcessEnv } {
  const installed = findProgram('redis-server');
  if (installed !== undefined) return { program: installed, env: process.env };
  if (!existsSync(unpacked)) download();
  const lib = join(unpacked, 'usr', 'lib');
  const folders = readdirSync(lib).map((name) => join(lib, name));
  return {
    program: join(unpacked, 'usr', 'bin', 'redis-server'),
    env: { ...process.env, LD_LIBRARY_PATH: folders.join(':') },
  };
}
