import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const workspaceRoot: string = fileURLToPath(new URL('../../..', import.meta.url));

/** The source file behind a workspace package's entry point, so that tests need no build. */
export function sourceOf(specifier: string): string | undefined {
  const match = /^(?:@sluiceway\/([\w-]+)|(sluiceway))(?:\/([\w-]+))?$/.exec(specifier);
  if (match === null) return undefined;
  const name = (match[1] ?? match[2]) as string;
  const folder = name === 'harness' ? 'tools' : 'packages';
  const path = join(workspaceRoot, folder, name, 'src', `${match[3] ?? 'index'}.ts`);
  return existsSync(path) ? path : undefined;
}

const SUBSTITUTES: Record<string, Record<string, string>> = {
  bullmq5: { bullmq: 'bullmq5' },
  bullmq6: { bullmq: 'bullmq', ioredis: 'ioredis6' },
};

/** The root's package that stands in for `specifier` under a value of `SLUICEWAY_TEST_ENGINE`. */
export function substituteOf(specifier: string, engine: string | undefined): string | undefined {
  return SUBSTITUTES[engine ?? '']?.[specifier];
}
