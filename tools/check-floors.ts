// Fails unless every package imports only from lower floors, through entry points that it declares.
import { readdirSync, readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import ts from 'typescript';
import { workspaceRoot } from './harness/src/workspace.js';

const FLOORS: string[][] = [
  ['core'],
  ['redis', 'jobs', 'sql', 'embedded-redis'],
  [
    'throttle',
    'rate-limiter',
    'killswitch',
    'limited-capacity',
    'chained-job',
    'batch',
    'empty-queue-cache',
    'bullmq-engine',
    'metrics-exporter',
    'domain-handoff',
  ],
  ['redis-engine', 'backfill', 'migration-core'],
  ['dashboard'],
  ['sluiceway'],
];

/** Imports within a floor, one way only, where the alternative is to write a thing twice. */
const EXCEPTIONS: Record<string, string> = { 'rate-limiter': 'throttle' };

interface Manifest {
  exports: Record<string, unknown>;
  dependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

const packages = join(process.argv[2] ?? workspaceRoot, 'packages');
const floorOf = (name: string): number => FLOORS.findIndex((floor) => floor.includes(name));
const manifestOf = (name: string): Manifest =>
  JSON.parse(readFileSync(join(packages, name, 'package.json'), 'utf8'));

function faultOf(name: string, file: string, specifier: string): string | undefined {
  if (isBuiltin(specifier)) return undefined;
  if (specifier.startsWith('.')) {
    const path = relative(join(packages, name), resolve(dirname(file), specifier));
    return path.startsWith('..') ? 'reaches outside its package' : undefined;
  }
  const [, dependency = '', path = ''] = /^((?:@[^/]+\/)?[^/]+)(.*)$/.exec(specifier) ?? [];
  const { dependencies, peerDependencies } = manifestOf(name);
  if (!(dependency in { ...dependencies, ...peerDependencies })) return 'is not in package.json';
  if (!/^@?sluiceway(\/|$)/.test(dependency)) return undefined;
  const other = dependency.replace('@sluiceway/', '');
  if (floorOf(other) >= floorOf(name) && EXCEPTIONS[name] !== other)
    return 'is not on a lower floor';
  return `.${path}` in manifestOf(other).exports ? undefined : 'is not an entry point';
}

function* faultsOf(name: string): Generator<string> {
  if (floorOf(name) < 0) yield `packages/${name} has no floor in tools/check-floors.ts`;
  const source = join(packages, name, 'src');
  for (const path of readdirSync(source, { recursive: true, encoding: 'utf8' })) {
    if (!path.endsWith('.ts')) continue;
    const file = join(source, path);
    for (const { fileName } of ts.preProcessFile(readFileSync(file, 'utf8')).importedFiles) {
      const fault = faultOf(name, file, fileName);
      if (fault !== undefined) yield `packages/${name}/src/${path}: ${fileName} ${fault}`;
    }
  }
}

const faults = readdirSync(packages).flatMap((name) => [...faultsOf(name)]);
console.log(faults.length === 0 ? 'Every import keeps to the floors.' : faults.join('\n'));
process.exitCode = faults.length === 0 ? 0 : 1;
