import { existsSync } from 'node:fs';
import { defineConfig } from 'tsup';

// Every package builds with this file, from its own folder.
const entries = (names: string[]): string[] =>
  names.map((name) => `src/${name}.ts`).filter((path) => existsSync(path));

const libraries = entries(['index', 'testing', 'conformance', 'internal']);

export default defineConfig({
  entry: [...libraries, ...entries(['cli'])],
  format: ['esm', 'cjs'],
  target: 'node20',
  // The root's one type check covers the source, and checking again would double the build's time.
  dts: { entry: libraries, compilerOptions: { noCheck: true } },
  loader: { '.lua': 'text', '.css': 'text', '.browser.js': 'text' },
  removeNodeProtocol: false,
  shims: true,
  clean: true,
});
