// Installs the last commit with npm from git, into an empty folder, and merges two SQLite files.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDir } from '../harness/src/temp-dir.js';
import { workspaceRoot } from '../harness/src/workspace.js';
import { tryMerge, writeShops } from './merge-trial.js';
import { run } from './shell.js';

const cwd = tempDir();
writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
await run(['npm', 'install', `git+${pathToFileURL(workspaceRoot)}`, 'better-sqlite3@12'], { cwd });
const loads =
  "require('sluiceway').defineJob.name; import('sluiceway').then((m) => m.defineJob.name)";
await run([process.execPath, '--eval', loads], { cwd });
writeShops(cwd);
await tryMerge(cwd);
console.log('The repository installs from git, loads and merges.');
