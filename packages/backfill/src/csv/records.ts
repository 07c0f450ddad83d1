import { pipeline } from 'node:stream';
import { CsvError, type Info, type Options, parse } from 'csv-parse';
import { csvError, readAsUtf8 } from './decode.js';

export interface CsvFormat {
  path: string;
  encoding: string;
  delimiter: string;
  /** A space follows every delimiter, and so is no part of the values. */
  spaced: boolean;
}

export interface CsvRecord {
  cells: string[];
  /** Where the next record starts. */
  end: number;
  /** The spreadsheet's row number, when read from the start. */
  number: number;
}

// An unclosed quote would otherwise take the rest of the file into memory.
const MAX_RECORD_BYTES = 16 * 2 ** 20;

export const PARSER_OPTIONS: Options = {
  record_delimiter: ['\r\n', '\n', '\r'],
  relax_column_count: true,
  max_record_size: MAX_RECORD_BYTES,
};

export const isBlank = (cell: string): boolean => cell.trim() === '';

/** The records that are not blank, from `offset` on. */
export async function* readRecords(format: CsvFormat, offset = 0): AsyncGenerator<CsvRecord> {
  const { path, encoding, delimiter, spaced: ltrim } = format;
  const parser = parse({ ...PARSER_OPTIONS, delimiter, ltrim, bom: offset === 0, info: true });
  // A failure to read destroys the parser, and so reaches the loop.
  pipeline(readAsUtf8(path, encoding, offset), parser, () => {});
  try {
    for await (const { record, info } of parser as AsyncIterable<{
      record: string[];
      info: Info;
    }>) {
      if (record.every(isBlank)) continue;
      yield { cells: record, end: offset + info.bytes, number: info.records };
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const fix = 'put a cell that holds a quote in quotes, and double the quote inside';
    throw csvError(path, `${error.message.slice(0, 200)}; ${fix}`);
  }
}
