import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { spawnScript, workspaceRoot } from '@sluiceway/harness';
import { expect, test } from 'vitest';
import { fixturesRoot } from '../src/fixtures.js';

function textsIn(folder: string, pattern: RegExp): string[] {
  return (readdirSync(folder, { recursive: true }) as string[])
    .filter((file) => pattern.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8'));
}

function find(texts: string[], pattern: RegExp): string[] {
  const matches = texts.flatMap((text) => [...text.matchAll(pattern)]);
  return [...new Set(matches.map((match) => match.slice(1).join(':v')))];
}

const packages = join(workspaceRoot, 'packages');
const sources = readdirSync(packages).map((name) =>
  textsIn(join(packages, name, 'src'), /\.(ts|lua)$/).join('\n'),
);
const areas = [
  ...find(sources, /\.keyspace\(\s*'([\w-]+)',\s*(\d+)/g),
  ...find(sources, /([\w-]+):v(\d+):/g),
  ...find(sources, /createWaitingRoom\(\w+, '([\w-]+)'/g).map((area) => `${area}:v1`),
];
const tables = find(
  sources.filter((text) => /create table/i.test(text)),
  /(?:['"`]|table (?:if not exists )?)(sluiceway_\w*[a-z\d])\b/gi,
);

test('every keyspace, in its present version, has keys in a fixture', () => {
  expect(areas).toEqual(expect.arrayContaining(['limit:v1', 'redis-engine:v1']));
  const keys = textsIn(fixturesRoot, /redis\.json$/)
    .flatMap((text) => JSON.parse(text))
    .map(({ key }) => `:${key}`);
  const uncovered = areas.filter((area) => !keys.some((key) => key.includes(`:${area}:`)));
  // Its keys hold nothing and last a millisecond.
  expect(uncovered).toEqual(['replicated:v1']);
});

test('keyspaces are named by literals, where the check above can find them', () => {
  const others = find(sources, /(\.keyspace\((?!\s*'[\w-]+',\s*\d+)[^)]*\))/g);
  // The waiting room's, whose area is its caller's.
  expect(others).toEqual(['.keyspace(area, 1)']);
});

test.each(['sqlite', 'postgres'])('every table has rows in a %s fixture', (dialect) => {
  expect(tables).toEqual(expect.arrayContaining(['sluiceway_id_map', 'sluiceway_backfills']));
  const dumps = textsIn(fixturesRoot, new RegExp(`-${dialect}/.*\\.sql$`));
  const filled = find(dumps, /^INSERT INTO (?:public\.)?(\w+)/gm);
  expect(tables.filter((table) => !filled.includes(table))).toEqual([]);
});

test('the manual names every keyspace and table', () => {
  const page = readFileSync(join(workspaceRoot, 'docs/stored-formats.md'), 'utf8');
  expect([...areas, ...tables].filter((name) => !page.includes(name))).toEqual([]);
});

test('every fixture is opened by a test', () => {
  const tests = textsIn(join(fixturesRoot, '../test'), /(?<!coverage)\.test\.ts$/).join('\n');
  const fixtures = readdirSync(fixturesRoot).flatMap((set) =>
    readdirSync(join(fixturesRoot, set)).map((name) => `${set}/${name}`),
  );
  expect(fixtures.filter((fixture) => !tests.includes(`'${fixture}'`))).toEqual([]);
});

test('the recorder refuses to replace a fixture', async () => {
  const before = textsIn(fixturesRoot, /\.(json|sql)$/);
  const recorder = await spawnScript(new URL('../src/record.ts', import.meta.url), ['limits']);
  expect(await recorder.exited).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('v1/limits exists'),
  });
  expect(textsIn(fixturesRoot, /\.(json|sql)$/)).toEqual(before);
});
