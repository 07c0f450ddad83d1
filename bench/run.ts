// Runs every bench/*.bench.ts, or those named, one at a time: pnpm bench [NAME…]
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { bundleScript, workspaceRoot } from '@sluiceway/harness';

const SUFFIX = '.bench.ts';
const folder = join(workspaceRoot, 'bench');
const known = readdirSync(folder)
  .filter((file) => file.endsWith(SUFFIX))
  .map((file) => file.slice(0, -SUFFIX.length));
const names = process.argv.length > 2 ? process.argv.slice(2) : known;
const unknown = names.find((name) => !known.includes(name));
if (unknown !== undefined) throw new Error(`No benchmark ${unknown}; use ${known.join(', ')}.`);

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const name of names) {
  const bundle = await bundleScript(join(folder, name + SUFFIX));
  const { status } = spawnSync(process.execPath, [bundle], { stdio: 'inherit' });
  if (status !== 0) process.exitCode = 1;
}
