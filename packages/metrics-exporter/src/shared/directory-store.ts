import { randomUUID } from 'node:crypto';
import { link, mkdir, open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { hasCode, SluicewayError } from '@sluiceway/core';
import type { FamilyHead } from '../model/page.js';
import type { Batch, Gauges, SampleKey, SharedState, Store } from './store.js';

/*
 * Writers drop batches as files, and whoever finds many folds them into the next generation of
 * the totals. There is no lock for a killed process to hold: every file appears whole, and a hard
 * link lets only one process make a given generation. A generation names the batches that it
 * holds, so they count once whether or not they have been deleted yet.
 */

interface Totals {
  folded: string[];
  heads: FamilyHead[];
  totals: [SampleKey, number][];
}

interface View {
  generation: number;
  files: string[];
  /** The batches that the generation holds already. */
  folded: string[];
  heads: Map<string, FamilyHead>;
  totals: Map<SampleKey, number>;
}

const FILE = /^sluiceway-v1\.(totals|batch|gauges|temp)\.([\w-]+)\.json$/;
const FOLD_AT = 16;
const MAX_ATTEMPTS = 100;
const ABANDONED_MS = 600_000;

const fileOf = (kind: string, id: string | number): string => `sluiceway-v1.${kind}.${id}.json`;
const ofKind = (files: string[], kind: string): string[] =>
  files.filter((file) => FILE.exec(file)?.[1] === kind);
const newestIn = (files: string[]): number =>
  Math.max(0, ...ofKind(files, 'totals').map((file) => Number(FILE.exec(file)?.[2])));

function unlessMissing(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT')) throw error;
  return undefined;
}

export function directoryStore(given: string): Store {
  const directory = resolve(given);
  const pathOf = (file: string): string => join(directory, file);
  const list = async (): Promise<string[]> => (await readdir(directory).catch(unlessMissing)) ?? [];
  const remove = (file: string): Promise<void> => rm(pathOf(file), { force: true });

  async function load<Content>(file: string): Promise<Content | undefined> {
    const text = await readFile(pathOf(file), 'utf8').catch(unlessMissing);
    try {
      return text === undefined ? undefined : JSON.parse(text);
    } catch (cause) {
      // A power cut can do this to any file but the totals, which are synced.
      if (!file.includes('.totals.')) return undefined;
      const message = `${pathOf(file)} is damaged; empty the directory to count from zero.`;
      throw new SluicewayError('METRICS_UNREADABLE', message, { cause });
    }
  }

  async function save(file: string, content: unknown, exclusive = false): Promise<void> {
    const temp = fileOf('temp', randomUUID());
    await mkdir(directory, { recursive: true });
    try {
      const handle = await open(pathOf(temp), 'wx');
      await handle
        .writeFile(JSON.stringify(content))
        .then(() => (exclusive ? handle.sync() : undefined))
        .finally(() => handle.close());
      await (exclusive ? link : rename)(pathOf(temp), pathOf(file));
    } catch (error) {
      await remove(temp);
      throw error;
    }
    if (exclusive) await remove(temp);
  }

  /** The newest generation, and with `withBatches` all that it lacks. */
  async function view(withBatches: boolean): Promise<View> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const files = await list();
      const generation = newestIn(files);
      const base = await load<Totals>(fileOf('totals', generation));
      const { folded = [] } = base ?? {};
      const heads = new Map(base?.heads.map((head) => [head.name, head]));
      const totals = new Map(base?.totals);
      for (const file of withBatches ? ofKind(files, 'batch') : []) {
        const batch = folded.includes(file) ? undefined : await load<Batch>(file);
        for (const head of batch?.heads ?? []) heads.set(head.name, head);
        for (const [key, by] of batch?.increments ?? [])
          totals.set(key, (totals.get(key) ?? 0) + by);
      }
      // Files are deleted, and a deleted generation made again, only once there is a newer one.
      if (newestIn(await list()) === generation)
        return { generation, files, folded, heads, totals };
    }
    throw new SluicewayError('METRICS_UNREADABLE', `${directory} changes too fast to be read.`);
  }

  async function liveGauges(files: string[]): Promise<Gauges[]> {
    const live: Gauges[] = [];
    for (const file of ofKind(files, 'gauges')) {
      const gauges = await load<Gauges & { expiresAt: number }>(file);
      if (gauges !== undefined && gauges.expiresAt > Date.now()) live.push(gauges);
      // A reader may have no right to write here.
      else await remove(file).catch(() => {});
    }
    return live;
  }

  async function fold(): Promise<void> {
    const before = await view(true);
    const next: Totals = {
      folded: ofKind(before.files, 'batch'),
      heads: [...before.heads.values()],
      totals: [...before.totals],
    };
    await save(fileOf('totals', before.generation + 1), next, true).catch((error) => {
      if (!hasCode(error, 'EEXIST')) throw error;
    });
    // Ours may have lost, or come too late: only the newest says what can go.
    const { generation, files, folded } = await view(false);
    const older = ofKind(files, 'totals').filter((file) => file !== fileOf('totals', generation));
    await Promise.all([...folded, ...older].map(remove));
    await liveGauges(files);
    for (const file of ofKind(files, 'temp')) {
      const status = await stat(pathOf(file)).catch(unlessMissing);
      if (status !== undefined && status.mtimeMs < Date.now() - ABANDONED_MS) await remove(file);
    }
  }

  return {
    place: directory,
    // Nothing follows the rename that could fail, so a batch that is given again was not written.
    add: (writer, batch) => save(fileOf('batch', `${writer}-${batch.sequence}`), batch),
    async setGauges(writer, gauges, ttlMs): Promise<void> {
      await save(fileOf('gauges', writer), { ...gauges, expiresAt: Date.now() + ttlMs });
      if (ofKind(await list(), 'batch').length >= FOLD_AT) await fold();
    },
    leave: (writer) => remove(fileOf('gauges', writer)),
    async read(): Promise<SharedState | undefined> {
      const { files, heads, totals } = await view(true);
      if (!files.some((file) => FILE.test(file))) return undefined;
      return { heads: [...heads.values()], totals, gauges: await liveGauges(files) };
    },
  };
}
