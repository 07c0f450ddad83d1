import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { SluicewayError } from '@sluiceway/core';
import { checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { RowStream, StreamEntry } from '../sources/stream-reader.js';
import type { CsvSource } from '../sources/types.js';
import { csvError } from './decode.js';
import { type CsvLayout, readLayout } from './layout.js';
import { readRecords } from './records.js';

interface CsvCursor extends Pick<CsvLayout, 'rows' | 'digest'> {
  /** 1 for the first row below the header. */
  row: number;
  end: number;
}

const MAX_CACHED_LAYOUTS = 100;
const layouts = new Map<string, CsvLayout>();

async function layoutOf(source: CsvSource): Promise<CsvLayout> {
  const path = resolve(source.csv);
  const file = await stat(path).catch(() => undefined);
  if (!file?.isFile()) throw csvError(path, 'there is no such file');
  const key = JSON.stringify([path, file.size, file.mtimeMs, source]);
  const layout = layouts.get(key) ?? (await readLayout(path, source));
  if (layouts.size >= MAX_CACHED_LAYOUTS) layouts.clear();
  layouts.set(key, layout);
  return layout;
}

async function* readRows(
  source: CsvSource,
  after: CsvCursor | undefined,
  again: boolean,
): AsyncGenerator<StreamEntry> {
  const layout = await layoutOf(source);
  const { rows, digest, columns } = layout;
  const resume = after?.digest === digest ? after : undefined;
  // Rows that were set aside may have been mended in the file, and are then found by number.
  if (after !== undefined && resume === undefined && !(again && after.rows === rows)) {
    throw new SluicewayError(
      'CSV_CHANGED',
      `${layout.path} has changed since the run began; put the old file back, or restart the run.`,
    );
  }
  let row = resume?.row ?? 0;
  for await (const { cells, end } of readRecords(layout, resume?.end ?? layout.start)) {
    if (++row <= (after?.row ?? 0)) continue;
    const values = columns.map(([name, index]) => [name, cells[index]?.replace(/\r\n?/g, '\n')]);
    yield { row: Object.fromEntries(values), cursor: { row, end, rows, digest } };
  }
}

function checkEncoding(label: string, setting: string): string {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    throw invalidSetting(setting, label, "use a name such as 'utf-8' or 'windows-1252'");
  }
}

export function csvStream(given: CsvSource, owner: string): RowStream {
  checkOptions(given, owner, ['csv', 'columns', 'delimiter', 'encoding']);
  const { csv, columns, delimiter = ',', encoding } = given;
  if (typeof csv !== 'string') throw invalidSetting(`${owner}: csv`, csv, "use a file's path");
  if (columns !== undefined && !(Array.isArray(columns) && columns.length > 0)) {
    throw invalidSetting(`${owner}: columns`, columns, 'use a list of names');
  }
  if (!/^[^"\r\n]$/.test(delimiter)) {
    throw invalidSetting(`${owner}: delimiter`, delimiter, 'use one character');
  }
  const source = { ...given, encoding: encoding && checkEncoding(encoding, `${owner}: encoding`) };
  return {
    signature: 'a CSV file',
    open: (after, again) => readRows(source, after as CsvCursor | undefined, again),
    total: async () => (await layoutOf(source)).rows,
    describe: (cursor) => `record ${(cursor as CsvCursor).row}`,
  };
}
