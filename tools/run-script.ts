// Runs a TypeScript file against the packages' source, with no build: pnpm script FILE [ARGS]
import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import { bundleScript } from './harness/src/bundle.js';

const [file, ...args] = process.argv.slice(2);
if (file === undefined) throw new Error('Name the file to run: pnpm script FILE [ARGS]');
const bundle = await bundleScript(resolve(file));
const { status } = spawnSync(process.execPath, [bundle, ...args], { stdio: 'inherit' });
process.exitCode = status ?? 1;
