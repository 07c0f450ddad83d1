import { isUtf8 } from 'node:buffer';
import { readdir, readFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalidSetting, quote, toError } from '@sluiceway/core/internal';
import { checkModel } from './define-merge.js';
import type { MergeDefinition, MergeModel, ModelOptions } from './types.js';

const MODEL_FILE = /^(?![._])(.+?)(?<!\.d|\.test|\.spec)\.[cm]?[jt]s$/;

async function readFolder(path: string): Promise<[string, MergeModel][]> {
  const refuse = (fix: string): Error => invalidSetting('defineMerge: modelsFolder', path, fix);
  const files = await readdir(path).catch(() => {
    throw refuse('use a folder that exists');
  });
  const { createJiti } = await import('jiti');
  const loader = createJiti(join(path, 'index.js'));
  const models: [string, MergeModel][] = [];
  for (const file of files.sort()) {
    const table = MODEL_FILE.exec(file)?.[1];
    if (table === undefined) continue;
    // In another encoding, the text of a scope would silently match other rows.
    if (!isUtf8(await readFile(join(path, file)))) throw refuse(`save ${file} as UTF-8`);
    const model = await loader
      .import<MergeModel>(join(path, file), { default: true })
      .catch((error: unknown) => {
        throw refuse(`${file} could not be loaded: ${toError(error).message}`);
      });
    checkModel(model, `Model file ${quote(file)}`);
    models.push([table, model]);
  }
  return models;
}

/** A model may be split between the definition and its file, but no option may be in both. */
export async function loadModels(definition: MergeDefinition): Promise<ModelOptions> {
  const models = new Map(Object.entries(definition.models ?? {}) as [string, MergeModel][]);
  const folder = definition.modelsFolder;
  if (folder === undefined) return models;
  const path = typeof folder === 'string' ? resolve(folder) : fileURLToPath(folder);
  for (const [table, model] of await readFolder(path)) {
    const earlier = models.get(table) ?? {};
    const twice = Object.keys(model).find((option) => option in earlier);
    if (twice !== undefined) {
      const fix = `${twice} of ${quote(table)} is set in two places; keep one`;
      throw invalidSetting('defineMerge: modelsFolder', path, fix);
    }
    models.set(table, { ...earlier, ...model });
  }
  return models;
}
