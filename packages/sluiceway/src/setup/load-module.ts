import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { quote, toError } from '@sluiceway/core/internal';
import { usageError } from '../terminal/exit-status.js';

/** The exports of a user's JavaScript or TypeScript file. `flag` is what named the file. */
export async function loadModule(file: string, flag: string): Promise<Record<string, unknown>> {
  const path = resolve(file);
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats === undefined) throw usageError(`${flag} is ${quote(file)}; there is no ${path}.`);
  // Node would read a code page's letters as other text, and say nothing.
  if (stats.isFile() && !isUtf8(readFileSync(path))) {
    throw usageError(`${flag} ${quote(file)} is not UTF-8; save it as UTF-8.`);
  }
  const { createJiti } = await import('jiti');
  try {
    return await createJiti(path).import<Record<string, unknown>>(path);
  } catch (error) {
    throw usageError(`${flag} ${quote(file)} could not be loaded: ${toError(error).message}`);
  }
}

/** The distinct exports that pass `test`, whether named, default, or in an exported array. */
export function findExports<Value>(
  exports: Record<string, unknown>,
  test: (value: unknown) => value is Value,
): Value[] {
  // A CommonJS file's exports arrive as the fields of `default`.
  const { default: fallback } = exports;
  const fields =
    typeof fallback === 'object' && !test(fallback) ? Object.values(fallback ?? {}) : [];
  return [...new Set([fallback, ...Object.values(exports), ...fields].flat().filter(test))];
}
