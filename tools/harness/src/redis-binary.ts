import { join } from 'node:path';
import { findProgram } from './programs.js';
import { type Binary, libraryEnv, unpackedPackage } from './system-package.js';

/** The redis-server on PATH, or else a private copy of the distribution's. */
export function redisBinary(): Binary {
  const installed = findProgram('redis-server');
  if (installed !== undefined) return { program: installed, env: process.env };
  const root = unpackedPackage('redis-server');
  return { program: join(root, 'usr', 'bin', 'redis-server'), env: libraryEnv(root) };
}
