// Records fixtures of the stored formats: pnpm script tools/formats/src/record.ts [SCENE...]
// With no scene named, it records those that the set lacks.
//   --set NAME    the folder under fixtures; default v1
//   --overwrite   replaces the named scenes, which must never have been released
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { startRedis, workspaceRoot } from '@sluiceway/harness';
import { createRedis } from '@sluiceway/redis';
import { fixturesRoot } from './fixtures.js';
import { dumpRedis } from './redis-dump.js';
import type { Scene } from './scene.js';
import { scenes } from './scenes/index.js';

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

/** Workers store their host's name, their pid, and the paths in their errors' stacks. */
function hideMachine(): void {
  os.hostname = (): string => 'recorder';
  syncBuiltinESMExports();
  // Above any pid that a system gives out.
  Object.defineProperty(process, 'pid', { value: 5_000_000 });
  Error.stackTraceLimit = 0;
}

async function record(scene: Scene, folder: string): Promise<void> {
  const { url, client } = await startRedis();
  const files = await scene(createRedis({ url }), url);
  if ((await client.dbsize()) > 0) files['redis.json'] = await dumpRedis(client);
  for (const [file, text] of Object.entries(files)) {
    const path = [workspaceRoot, `${os.tmpdir()}/`].find((each) => text.includes(each));
    if (path !== undefined) throw new Error(`${file} holds the path ${path}.`);
  }
  rmSync(folder, { recursive: true, force: true });
  for (const [file, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), text);
  }
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { set: { type: 'string', default: 'v1' }, overwrite: { type: 'boolean' } },
});
if (!/^v\d+$/.test(values.set)) refuse(`--set is ${values.set}; use a name such as v2.`);
const known = Object.keys(scenes);
const folderOf = (name: string): string => join(fixturesRoot, values.set, name);
for (const name of positionals) {
  if (!known.includes(name)) refuse(`There is no scene ${name}; use ${known.join(', ')}.`);
  if (existsSync(folderOf(name)) && !values.overwrite) {
    refuse(
      `${values.set}/${name} exists, and a released fixture is never recorded again; use a new --set, or --overwrite if it is unreleased.`,
    );
  }
}
const missing = known.filter((name) => !existsSync(folderOf(name)));
const names = positionals.length > 0 ? positionals : missing;
if (names.length === 0) refuse(`${values.set} has every scene already; nothing was recorded.`);

hideMachine();
for (const name of names) {
  await record(scenes[name] as Scene, folderOf(name)).then(
    () => console.log(`Recorded ${values.set}/${name}`),
    (error: unknown) => {
      console.error(`Could not record ${name}:`, error);
      process.exitCode = 1;
    },
  );
}
// The scenes' workers hang on purpose. Their servers end with this process.
process.exit();
