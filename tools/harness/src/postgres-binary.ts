import { cpSync, existsSync, readdirSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findProgram } from './programs.js';
import { type Binary, libraryEnv, unpackedPackage } from './system-package.js';
import { tempDir } from './temp-dir.js';

interface Installation {
  folder: string;
  env: NodeJS.ProcessEnv;
}

let installation: Installation | undefined;

function debianFolder(root: string): string | undefined {
  const versions = join(root, 'usr', 'lib', 'postgresql');
  if (!existsSync(versions)) return undefined;
  return readdirSync(versions)
    .map((version) => join(versions, version, 'bin'))
    .findLast((bin) => existsSync(join(bin, 'initdb')));
}

function installed(): Installation | undefined {
  const onPath = findProgram('initdb');
  const folder = onPath === undefined ? debianFolder('/') : dirname(realpathSync(onPath));
  return folder === undefined ? undefined : { folder, env: process.env };
}

function unpacked(): Installation {
  let root = unpackedPackage('postgresql');
  if (process.getuid?.() === 0) {
    // Under root the server runs as another user, who may not be able to enter the checkout.
    const copy = `${tempDir()}-postgres`;
    cpSync(root, copy, { recursive: true, verbatimSymlinks: true });
    root = copy;
  }
  const folder = debianFolder(root);
  if (folder === undefined) throw new Error(`${root} has no initdb: install PostgreSQL.`);
  return { folder, env: libraryEnv(root) };
}

/** A PostgreSQL program: the machine's own, or else a private copy of the distribution's. */
export function postgresBinary(name: 'initdb' | 'postgres'): Binary {
  installation ??= installed() ?? unpacked();
  return { program: join(installation.folder, name), env: installation.env };
}
