import { defineConfig } from 'vitest/config';
import { sourceOf } from './tools/harness/src/workspace.js';

export default defineConfig({
  plugins: [
    {
      name: 'workspace-source',
      enforce: 'pre',
      resolveId: (specifier: string): string | undefined => sourceOf(specifier),
      transform: (text: string, path: string): string | undefined =>
        path.endsWith('.lua') ? `export default ${JSON.stringify(text)};` : undefined,
    },
  ],
  test: {
    include: ['{packages,examples,tools}/*/test/**/*.test.ts'],
    setupFiles: ['tools/harness/src/seed-properties.ts'],
    // Most tests wait on servers and child processes, so more files than cores run at once.
    maxWorkers: 3,
    testTimeout: 60_000,
    hookTimeout: 90_000,
  },
});
