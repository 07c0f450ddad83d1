import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { invalidSetting, toError } from '@sluiceway/core/internal';
import type { MetricsCollector } from '../collector/collector.js';
import { isTypeCollector, type TypeCollector } from '../collector/type-collector.js';
import { isRecord } from '../model/labels.js';

/** The exports that pass `test`: named, default, in a list, or among a CommonJS file's. */
async function loadExports<Value>(
  file: string,
  flag: string,
  test: (value: unknown) => value is Value,
  expected: string,
): Promise<Value[]> {
  const path = resolve(file);
  if (!existsSync(path)) throw invalidSetting(flag, file, `there is no ${path}`);
  const { createJiti } = await import('jiti');
  const exports = await createJiti(path)
    .import<Record<string, unknown>>(path)
    .catch((error) => {
      throw invalidSetting(flag, file, `it could not be loaded: ${toError(error).message}`);
    });
  const inner = test(exports.default) ? {} : exports.default;
  const all = [exports.default, ...Object.values(exports), ...Object.values(inner ?? {})];
  const found = [...new Set(all.flat().filter(test))];
  if (found.length === 0) throw invalidSetting(flag, file, `it must export ${expected}`);
  return found;
}

export async function loadTypeCollectors(files: string[]): Promise<TypeCollector[]> {
  const expected = 'the result of defineTypeCollector or defineInstrumentation';
  const collectors: TypeCollector[] = [];
  for (const file of files) {
    collectors.push(...(await loadExports(file, '--type-collector', isTypeCollector, expected)));
  }
  return collectors;
}

function isCollector(value: unknown): value is MetricsCollector | (new () => MetricsCollector) {
  const methods = typeof value === 'function' ? value.prototype : value;
  return (
    isRecord(methods) &&
    typeof methods.process === 'function' &&
    typeof methods.metricsText === 'function'
  );
}

export async function loadCollector(file: string): Promise<MetricsCollector> {
  const expected = 'an object or a class with the methods process and metricsText';
  const [found] = await loadExports(file, '--collector', isCollector, expected);
  return typeof found === 'function' ? new found() : (found as MetricsCollector);
}
