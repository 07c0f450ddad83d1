import { join } from 'node:path';
import { workspaceRoot } from '../harness/src/workspace.js';
import type { Package } from './packages.js';
import { run } from './shell.js';

export function tarballOf({ manifest }: Package, folder: string): string {
  return join(
    folder,
    `${manifest.name.replace('@', '').replace('/', '-')}-${manifest.version}.tgz`,
  );
}

/** Packs what is built. Unlike npm, pnpm turns `workspace:` ranges into versions. */
export async function packAll(folder: string): Promise<void> {
  const pack = ['pnpm', '--filter', './packages/*', 'pack', '--pack-destination', folder];
  await run(pack, { cwd: workspaceRoot });
}
