import { readFile } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Plugin } from 'esbuild';
import { tempDir } from './temp-dir.js';
import { sourceOf, substituteOf, workspaceRoot } from './workspace.js';

const bundles = new Map<string, Promise<string>>();

const workspaceSource: Plugin = {
  name: 'workspace-source',
  setup(build): void {
    build.onResolve({ filter: /^[^./]/ }, async ({ path, resolveDir, kind, pluginData }) => {
      if (pluginData === 'third-party' || isBuiltin(path)) return undefined;
      const source = sourceOf(path);
      if (source !== undefined) return { path: source };
      // The bundle lies outside the checkout, so it names third parties by their full paths.
      const substitute = substituteOf(path, process.env.SLUICEWAY_TEST_ENGINE);
      const found = await build.resolve(substitute ?? path, {
        resolveDir: substitute === undefined ? resolveDir : workspaceRoot,
        kind,
        pluginData: 'third-party',
      });
      return { path: found.path || path, external: true };
    });
    build.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const url = JSON.stringify(pathToFileURL(path).href);
      const contents = (await readFile(path, 'utf8')).replace(/import\.meta\.url/g, url);
      return { contents, loader: 'ts' };
    });
  },
};

async function build(path: string): Promise<string> {
  const esbuild = await import('esbuild');
  const outdir = tempDir();
  await esbuild.build({
    entryPoints: [path],
    outdir,
    outExtension: { '.js': '.mjs' },
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    loader: { '.lua': 'text', '.css': 'text', '.browser.js': 'text' },
    plugins: [workspaceSource],
    logLevel: 'silent',
  });
  return join(outdir, basename(path).replace(/\.\w+$/, '.mjs'));
}

/** Bundles a TypeScript file with the packages' source, once, into a file that Node runs as it is. */
export function bundleScript(path: string): Promise<string> {
  const bundle = bundles.get(path) ?? build(path);
  bundles.set(path, bundle);
  return bundle;
}
