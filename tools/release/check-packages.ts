// Packs every package and tries the tarballs as a user would, in empty folders outside the checkout.
import assert from 'node:assert/strict';
import { mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startRedis } from '../harness/src/redis-server.js';
import { tempDir } from '../harness/src/temp-dir.js';
import { workspaceRoot } from '../harness/src/workspace.js';
import { codeBlocks } from './code-blocks.js';
import { MERGE, tryMerge, writeShops } from './merge-trial.js';
import { packAll, tarballOf } from './pack.js';
import { entryPoints, type Package, packages, readManifest, withDependencies } from './packages.js';
import { forEachInParallel, run } from './shell.js';

const EXAMPLE_MS = 60_000;
const tarballs = tempDir();
const projects = tempDir();
const tool = (name: string): string => join(workspaceRoot, 'node_modules', '.bin', name);
const projectOf = ({ id }: Package): string => join(projects, id);

async function install(cwd: string, names: string[]): Promise<void> {
  const files = withDependencies(names).map((each) => tarballOf(each, tarballs));
  await run(['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', ...files], { cwd });
}

/** Stands in for the user's own install of a third party, which for SQLite means a long compile. */
function borrow(cwd: string, name: string): void {
  const path = join(cwd, 'node_modules', name);
  mkdirSync(dirname(path), { recursive: true });
  try {
    symlinkSync(realpathSync(join(workspaceRoot, 'node_modules', name)), path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
  }
}

async function checkLoads(each: Package): Promise<void> {
  const cwd = projectOf(each);
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
  await install(cwd, [each.manifest.name]);
  const script = `
    const { deepEqual, ok } = require('node:assert');
    for (const name of ${JSON.stringify(entryPoints(each).map(({ specifier }) => specifier))}) {
      const required = Object.keys(require(name)).sort();
      ok(required.length > 0);
      import(name).then((imported) => deepEqual(Object.keys(imported).sort(), required));
    }`;
  await run([process.execPath, '--input-type=commonjs', '--eval', script], { cwd });
}

async function checkUmbrella(cwd: string): Promise<void> {
  writeShops(cwd);
  await assert.rejects(run(MERGE, { cwd }), /npm install better-sqlite3/);
  borrow(cwd, 'better-sqlite3');
  await tryMerge(cwd);
}

/** Installs what the README's first install line names, and writes its first example. */
async function prepareExample(each: Package): Promise<void> {
  const [cwd, readme] = [projectOf(each), join(each.folder, 'README.md')];
  const line = codeBlocks(readme, 'sh').flatMap(
    ({ code }) => /npm install ([^#\n]+)/.exec(code)?.[1] ?? [],
  )[0];
  const [example] = codeBlocks(readme, 'ts');
  assert.ok(line && example, `${readme} needs an install line and an example.`);
  const names = line.trim().split(/\s+/);
  const present = withDependencies([each.manifest.name]);
  if (withDependencies(names).some((other) => !present.includes(other))) await install(cwd, names);
  for (const name of names.filter((name) => !/^@?sluiceway/.test(name))) borrow(cwd, name);
  writeFileSync(join(cwd, 'example.ts'), example.code);
}

async function typeCheckExamples(): Promise<void> {
  const files = packages.map((each) => join(projectOf(each), 'example.ts'));
  const types = ['--types', 'node', '--typeRoots', join(workspaceRoot, 'node_modules', '@types')];
  const options = ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2023'];
  await run([tool('tsc'), ...options, ...types, ...files], { cwd: projects });
}

async function runExample(each: Package): Promise<void> {
  const redis = await startRedis();
  const options = { cwd: projectOf(each), env: { REDIS_URL: redis.url }, deadlineMs: EXAMPLE_MS };
  await run([process.execPath, 'example.js'], options).finally(redis.stop);
}

/** An install from git gets the root's dependencies in place of each package's own. */
function checkRootDependencies(): void {
  const all = packages.flatMap(({ manifest }) => Object.entries(manifest.dependencies ?? {}));
  const thirdParties = Object.fromEntries(
    all.filter(([, range]) => !range.startsWith('workspace:')),
  );
  assert.deepEqual(readManifest(workspaceRoot).dependencies, thirdParties);
}

checkRootDependencies();
await packAll(tarballs);
await forEachInParallel(packages, async (each) => {
  const tarball = tarballOf(each, tarballs);
  await run([tool('publint'), 'run', tarball, '--strict']);
  await run([tool('attw'), tarball, '--no-definitely-typed']);
  await checkLoads(each);
  if (each.id === 'sluiceway') await checkUmbrella(projectOf(each));
  await prepareExample(each);
});
await typeCheckExamples();
await forEachInParallel(packages, runExample);
console.log(`${packages.length} tarballs install and load, and their examples run.`);
