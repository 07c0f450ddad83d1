import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { hasMysql } from '@sluiceway/harness';
import { groupBy } from './checker/evidence.js';
import { type Flags, readFlags, USAGE } from './flags.js';
import { runChaos, type Verdict } from './run.js';
import type { Dialect, EngineName } from './terms.js';

const SHOWN_PER_GUARANTEE = 5;

function print({ faults, counts, violations }: Verdict): void {
  const total = Object.values(faults).reduce((sum, count) => sum + count, 0);
  for (const [name, count] of Object.entries({ ...faults, 'faults in all': total, ...counts })) {
    console.log(`  ${name.padEnd(36)}${String(count).padStart(8)}`);
  }
  for (const [guarantee, own] of groupBy(violations, (violation) => violation.guarantee)) {
    console.log(`  BROKEN: ${guarantee} (${own.length})`);
    for (const { detail } of own.slice(0, SHOWN_PER_GUARANTEE)) console.log(`    ${detail}`);
  }
}

function dialectsFor(engine: EngineName, seed: number): Dialect[] {
  if (!hasMysql()) return ['postgres'];
  return seed % 2 === Number(engine === 'redis') ? ['mysql', 'postgres'] : ['postgres', 'mysql'];
}

async function run(engine: EngineName, flags: Flags): Promise<boolean> {
  const historyFolder = mkdtempSync(join(tmpdir(), `sluiceway-chaos-${engine}-`));
  const dialects = dialectsFor(engine, flags.seed);
  console.log(
    `${engine}: seed ${flags.seed}, ${dialects.join(' to ')}, history in ${historyFolder}`,
  );
  const seed = String(flags.seed);
  const options = { ...flags, engine, seed, dialects, historyFolder, onProgress: console.log };
  const verdict = await runChaos(options);
  const hasPassed = verdict.violations.length === 0;
  console.log(`${engine}: ${hasPassed ? 'passed' : `FAILED; the history is in ${historyFolder}`}`);
  print(verdict);
  if (hasPassed && !flags.keep) rmSync(historyFolder, { recursive: true });
  return hasPassed;
}

let flags: Flags | undefined;
try {
  flags = readFlags(process.argv.slice(2));
  if (flags === undefined) console.log(USAGE);
} catch (error) {
  console.error(`${(error as Error).message}\n\n${USAGE}`);
  process.exitCode = 2;
}
if (flags !== undefined) {
  const given = flags;
  const results = await Promise.all(given.engines.map((engine) => run(engine, given)));
  process.exitCode = results.includes(false) ? 1 : 0;
}
