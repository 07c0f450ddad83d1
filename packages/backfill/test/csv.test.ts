import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '@sluiceway/harness';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { csvStream } from '../src/csv/csv-stream.js';
import { logger, setUp } from './helpers.js';

const folder = tempDir();
let files = 0;
function save(content: string | Buffer) {
  const path = join(folder, `${++files}.csv`);
  writeFileSync(path, content);
  return path;
}

async function read(csv: string, options = {}, after?: unknown) {
  const entries = [];
  for await (const entry of csvStream({ csv, ...options }, 'source').open(after, false))
    entries.push(entry);
  return entries;
}
const rowsOf = async (content: string | Buffer, options = {}) =>
  (await read(save(content), options)).map(({ row }) => row);

const plain = 'name,note\nZoë,"one\ntwo"\nAl,5 €\n';
const expected = [
  { name: 'Zoë', note: 'one\ntwo' },
  { name: 'Al', note: '5 €' },
];
const utf16 = (text: string) => Buffer.from(text, 'utf16le');

test.each<[string, string | Buffer, object?]>([
  ['a byte-order mark', `\uFEFF${plain}`],
  ['UTF-16', utf16(`\uFEFF${plain}`)],
  ['big-endian UTF-16 with no mark', utf16(plain).swap16()],
  [
    'a named code page',
    Buffer.from(plain.replace('€', '\x80'), 'latin1'),
    { encoding: 'windows-1252' },
  ],
  ['semicolons', plain.replaceAll(',', ';')],
  ['a space after each comma', plain.replaceAll(',', ', ')],
  ['tabs', plain.replaceAll(',', '\t')],
  ['a sep= line', `sep=;\n${plain.replaceAll(',', ';')}`],
  ['CRLF', plain.replaceAll('\n', '\r\n')],
  ['CR', plain.replaceAll('\n', '\r')],
  ['blank rows', `\n,\n${plain.replace('Al', '\n , \nAl')},\n`],
  ['a title', `People\n\n${plain}`],
  ['a padded title', `People,\n,\n${plain}`],
  ['a title of several cells', `Exported,today\n${plain}`, { columns: ['name', 'note'] }],
  ['empty columns and a padded header', ' name , note,,\nZoë,"one\ntwo",,\nAl,5 €,,'],
])('gives the same rows with %s', async (_, content, options) => {
  expect(await rowsOf(content, options)).toEqual(expected);
});

test('reads a single column, and decimal commas between semicolons', async () => {
  expect(await rowsOf('id\n1\n2')).toEqual([{ id: '1' }, { id: '2' }]);
  expect(await rowsOf('id;price\n1;2,5\n2;3,5')).toEqual([
    { id: '1', price: '2,5' },
    { id: '2', price: '3,5' },
  ]);
});

test.each<[string | Buffer, string, object?]>([
  [Buffer.from(plain, 'latin1'), 'not valid UTF-8'],
  ['', 'empty'],
  ['PK\x03\x04', 'workbook'],
  ['People\n\nname\nAl', 'may be a title'],
  ['a,a\n1,2', '"a" twice'],
  ['a,b\n1,2\n3', 'row 3 has 1 of 2 cells'],
  ['a,b\n1,2,3', 'column with no name'],
  ['a,b\n1,"2', 'Quote Not Closed'],
  ['a,b;c\n1,2;3', 'give the delimiter'],
  ['a,b\n1,2', 'no header has', { columns: ['c'] }],
])('names the fault in %j', async (content, message, options) => {
  await expect(rowsOf(content, options)).rejects.toMatchObject({
    code: 'CSV_INVALID',
    message: expect.stringContaining(message),
  });
});

test('resumes after any row, in any encoding', async () => {
  const cell = fc.string({ unit: fc.constantFrom('a', 'é', '😀', ',', ';', '"', '\n', ' ') });
  const forms = [
    fc.constantFrom('\n', '\r\n', '\r'),
    fc.constantFrom('', '\uFEFF'),
    fc.constantFrom('utf8', 'utf16le'),
  ] as const;
  await fc.assert(
    fc.asyncProperty(
      fc.array(cell, { minLength: 1 }),
      ...forms,
      fc.nat(),
      async (cells, end, mark, encoding, at) => {
        const lines = cells.map((text, id) => `${id},"${text.replaceAll('"', '""')}"`);
        const path = save(Buffer.from(mark + ['id,text', ...lines].join(end), encoding));
        const all = await read(path);
        expect(all.map(({ row }: any) => row.text)).toEqual(cells);
        const index = at % all.length;
        expect(await read(path, {}, all[index]!.cursor)).toEqual(all.slice(index + 1));
      },
    ),
    { numRuns: 40 },
  );
});

test('counts records rather than lines, and resumes after the second with only the third', async () => {
  const { define } = await setUp(0);
  const csv = save('id,note\n1,"two\nlines"\n2,b\n3,c');
  const seen: string[] = [];
  const stop = new AbortController();
  const processRow = ({ id }: any) => seen.push(id) === 2 && stop.abort();
  const backfill = define({ source: { csv }, batchSize: 2, pause: '1h', processRow });
  expect(await backfill.run({ signal: stop.signal })).toMatchObject({ processed: 2, total: 3 });
  expect(await backfill.run({ settings: { pause: 0 } })).toMatchObject({
    processed: 3,
    total: 3,
    fraction: 1,
  });
  expect(seen).toEqual(['1', '2', '3']);
});

test('takes up a row that was mended in the file, unless rows have come or gone', async () => {
  const { define, addOne, counts } = await setUp(3);
  const csv = save('id\n1\ntwo\n3\n');
  const backfill = define({
    source: { csv },
    processRow: ({ id }: any, context: any) => addOne([{ id: BigInt(id) }], context),
  });
  expect((await backfill.run({ logger })).failed).toBe(1);
  writeFileSync(csv, 'id\n1\n3\n');
  expect((await backfill.run({ logger })).error).toContain('has changed since the run began');
  writeFileSync(csv, 'id\n1\n2\n3\n');
  expect((await backfill.run()).state).toBe('completed');
  expect(await counts()).toEqual({ 1: 3 });
});
