import { quote } from '@sluiceway/core/internal';
import { parse } from 'csv-parse/sync';
import type { CsvSource } from '../sources/types.js';
import { csvError, detectEncoding, readAsUtf8 } from './decode.js';
import { type CsvFormat, isBlank, PARSER_OPTIONS } from './records.js';

const DELIMITERS = [',', ';', '\t', '|'];
const SAMPLE_RECORDS = 50;

/** How many of the first records a delimiter splits into the same number of cells, above one. */
function agreement(sample: string, delimiter: string): number {
  const records: string[][] = parse(sample, {
    ...PARSER_OPTIONS,
    delimiter,
    skip_records_with_error: true,
    ltrim: true,
    skip_empty_lines: true,
    to: SAMPLE_RECORDS,
  });
  const counts = new Map<number, number>();
  for (const cells of records) {
    if (cells.length < 2 || cells.every(isBlank)) continue;
    counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  }
  return Math.max(0, ...counts.values());
}

function detectDelimiter(path: string, sample: string): string {
  const declared = /^"?sep=(.)"?[\r\n]/i.exec(sample)?.[1];
  if (declared !== undefined) return declared;
  const scores = DELIMITERS.map((delimiter) => agreement(sample, delimiter));
  const best = Math.max(...scores);
  const [winner = ',', rival] = DELIMITERS.filter((_, index) => scores[index] === best);
  if (best === 0 || rival === undefined) return winner;
  throw csvError(
    path,
    `cells may be split by ${quote(winner)} or ${quote(rival)}; give the delimiter`,
  );
}

export async function detectFormat(path: string, source: CsvSource): Promise<CsvFormat> {
  const encoding = await detectEncoding(path, source.encoding);
  let sample = '';
  for await (const chunk of readAsUtf8(path, encoding)) {
    sample = chunk.toString().replace(/^\uFEFF/, '');
    break;
  }
  const delimiter = source.delimiter ?? detectDelimiter(path, sample);
  const [, ...following] = sample.replace(/"[^"]*"/g, '').split(delimiter);
  const spaced = following.length > 0 && following.every((text) => text.startsWith(' '));
  return { path, encoding, delimiter, spaced };
}
