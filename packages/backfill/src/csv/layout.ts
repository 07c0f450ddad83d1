import { createHash } from 'node:crypto';
import { quote } from '@sluiceway/core/internal';
import type { CsvSource } from '../sources/types.js';
import { csvError } from './decode.js';
import { detectFormat } from './detect-format.js';
import { type CsvFormat, type CsvRecord, isBlank, readRecords } from './records.js';

export interface CsvLayout extends CsvFormat {
  /** The name and position of each column to give. */
  columns: [name: string, index: number][];
  /** Where the rows start. */
  start: number;
  rows: number;
  /** Changes with any row or its place in the file. */
  digest: string;
}

const MAX_ROWS_ABOVE_HEADER = 20;

const namesOf = (record: CsvRecord): string[] =>
  record.cells.map((cell) => cell.trim().normalize());

async function findHeader(
  format: CsvFormat,
  wanted: readonly string[] | undefined,
): Promise<CsvRecord> {
  const top: CsvRecord[] = [];
  for await (const record of readRecords(format)) {
    if (record.number === 1 && /^sep=/i.test(record.cells[0] ?? '')) continue;
    if (top.push(record) > MAX_ROWS_ABOVE_HEADER) break;
  }
  const [first] = top;
  if (first === undefined) throw csvError(format.path, 'the file is empty; it needs a header');
  // A title fills only the first cell of its row.
  const likely = top.find(({ cells }) => !cells.slice(1).every(isBlank));
  // Where the last row is a lone cell too, the file has one column and a stray delimiter.
  const oneColumn =
    top.at(-1)?.cells.length === 1 && top.filter(({ cells }) => cells.length > 1).length < 2;
  if (wanted === undefined) {
    if (likely !== undefined && !oneColumn) return likely;
    const standsApart = (top[1]?.number ?? 0) > first.number + 1 || first.cells[0]?.startsWith('#');
    if (!standsApart) return first;
    throw csvError(format.path, `row ${first.number} may be a title or the header; give columns`);
  }
  const header = top.find((record) => wanted.every((name) => namesOf(record).includes(name)));
  if (header !== undefined) return header;
  const found = quote(namesOf(likely ?? first));
  throw csvError(format.path, `no header has the columns ${quote(wanted)}; found ${found}`);
}

function chooseColumns(
  path: string,
  names: string[],
  wanted: readonly string[] | undefined,
): CsvLayout['columns'] {
  return (wanted ?? names.filter((name) => name !== '')).map((name) => {
    if (names.indexOf(name) === names.lastIndexOf(name)) return [name, names.indexOf(name)];
    throw csvError(path, `the header has ${quote(name)} twice; rename one`);
  });
}

/** Reads the whole file once, so that a fault on its last line is found before the first write. */
export async function readLayout(path: string, source: CsvSource): Promise<CsvLayout> {
  const format = await detectFormat(path, source);
  const header = await findHeader(format, source.columns);
  const names = namesOf(header);
  const columns = chooseColumns(path, names, source.columns);
  const width = names.findLastIndex((name) => name !== '') + 1;
  const unnamed = (cell: string, index: number): boolean =>
    (source.columns ? index >= names.length : !names[index]) && !isBlank(cell);
  const hash = createHash('sha256');
  let rows = 0;
  for await (const { cells, end, number } of readRecords(format)) {
    hash.update(`${end}${JSON.stringify(cells)}`);
    if (end <= header.end) continue;
    rows++;
    const stray = cells.findIndex(unnamed);
    if (cells.length >= width && stray < 0) continue;
    const problem =
      stray < 0
        ? `has ${cells.length} of ${width} cells`
        : `has ${quote(cells[stray])} in a column with no name`;
    throw csvError(
      path,
      `row ${number} ${problem}; mend it, or give columns if row ${header.number} is not the header`,
    );
  }
  return { ...format, columns, start: header.end, rows, digest: hash.digest('hex').slice(0, 16) };
}
