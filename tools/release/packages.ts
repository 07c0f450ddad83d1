import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { workspaceRoot } from '../harness/src/workspace.js';

export interface Manifest {
  name: string;
  version: string;
  files: string[];
  exports: Record<string, string | { import: { types: string } }>;
  dependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

export interface Package {
  /** The folder's name, such as `jobs`. */
  id: string;
  folder: string;
  manifest: Manifest;
}

export function readManifest(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
}

export const packages: Package[] = readdirSync(join(workspaceRoot, 'packages')).map((id) => {
  const folder = join(workspaceRoot, 'packages', id);
  return { id, folder, manifest: readManifest(folder) };
});

/** The named packages of ours, with all of ours that they depend on. */
export function withDependencies(names: string[]): Package[] {
  const found = new Set(packages.filter(({ manifest }) => names.includes(manifest.name)));
  for (const { manifest } of found) {
    for (const other of packages) {
      if (other.manifest.name in (manifest.dependencies ?? {})) found.add(other);
    }
  }
  return [...found];
}

/** Each import specifier of a package, with its declaration file. */
export function entryPoints({ folder, manifest }: Package): { specifier: string; types: string }[] {
  return Object.entries(manifest.exports).flatMap(([path, target]) =>
    typeof target === 'string'
      ? []
      : { specifier: manifest.name + path.slice(1), types: join(folder, target.import.types) },
  );
}
