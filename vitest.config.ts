import { join } from 'node:path';
import { defineConfig, mergeConfig, type TestProjectInlineConfiguration } from 'vitest/config';
import { sourceOf, substituteOf, workspaceRoot } from './tools/harness/src/workspace.js';

const ALL = '{packages,examples,tools}/*/test/**/*.test.ts';
const ON_EVERY_ENGINE = '{packages,examples}/*/test/**/*.engines.test.ts';
const ON_BULLMQ_ONLY = 'packages/bullmq-engine/test/**/*.test.ts';
const FAULT_SUITE = 'tools/chaos/test/chaos.test.ts';

function project(
  name: string,
  include: string[],
  exclude: string[] = [],
): TestProjectInlineConfiguration {
  return {
    plugins: [
      {
        name: 'workspace-source',
        enforce: 'pre',
        resolveId(specifier: string) {
          const substitute = substituteOf(specifier, name);
          if (substitute === undefined) return sourceOf(specifier);
          return this.resolve(substitute, join(workspaceRoot, 'package.json'));
        },
        transform: (text: string, path: string): string | undefined =>
          path.endsWith('.lua') ? `export default ${JSON.stringify(text)};` : undefined,
      },
    ],
    test: {
      name,
      include,
      exclude: ['**/node_modules/**', ...exclude],
      env: { SLUICEWAY_TEST_ENGINE: name },
      setupFiles: ['tools/harness/src/seed-properties.ts'],
      css: { include: /\?raw$/ },
      testTimeout: 120_000,
      hookTimeout: 90_000,
    },
  };
}

export default defineConfig({
  test: {
    // BullMQ 5 runs with ioredis 5, and BullMQ 6 with ioredis 6.
    projects: [
      project('main', [ALL], [ON_BULLMQ_ONLY, FAULT_SUITE]),
      project('bullmq5', [ON_EVERY_ENGINE, ON_BULLMQ_ONLY]),
      project('bullmq6', [ON_EVERY_ENGINE, ON_BULLMQ_ONLY]),
      // Last and alone, since its many processes would starve other tests.
      mergeConfig(project('main', [FAULT_SUITE]), {
        test: { name: 'faults', sequence: { groupOrder: 1 } },
      }),
    ],
    // Most tests wait on servers and child processes, so more files than cores run at once.
    maxWorkers: 4,
  },
});
