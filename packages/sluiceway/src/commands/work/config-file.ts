import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { decodeText, quote, toError } from '@sluiceway/core/internal';
import { parse } from 'yaml';
import { usageError } from '../../terminal/exit-status.js';
import { notice } from '../../terminal/output.js';
import { expandErb } from './erb.js';

export type Section = Record<string, unknown>;

export interface ConfigFile {
  path: string;
  values: Section;
}

const PLACES = [
  'sluiceway.yml',
  'config/sluiceway.yml',
  'sidekiq.yml',
  'config/sidekiq.yml',
  'config/sidekiq.yml.erb',
];
const KEYS = [
  ...['require', 'concurrency', 'queues', 'pools', 'capsules', 'timeout', 'verbose', 'tag'],
  ...['processes', 'max_retries', 'limits', 'recurring'],
];
const MAX_BYTES = 2 ** 20;

export function isSection(value: unknown): value is Section {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Ruby's symbols, as in `:queues:`, keep their colon in YAML. A payload is left as it is. */
function withoutColons(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutColons);
  if (!isSection(value)) return typeof value === 'string' ? value.replace(/^:(?=\w+$)/, '') : value;
  const entries = Object.entries(value).map(([key, inner]) => {
    const name = key.replace(/^:/, '').trim();
    return [name, name === 'payload' ? inner : withoutColons(inner)];
  });
  return Object.fromEntries(entries);
}

function readText(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile()) throw usageError(`--config is ${quote(path)}; there is no such file.`);
  if (stats.size > MAX_BYTES) throw usageError(`${path} is over 1 MiB; name a config file.`);
  const text = decodeText(readFileSync(path));
  if (text === undefined) throw usageError(`${path} is not UTF-8 or UTF-16; save it as UTF-8.`);
  // Editors and web pages put these in, and YAML would take them for part of a name.
  return text.replaceAll('\u00a0', ' ').replace(/[\u200b\ufeff]|\cZ$/g, '');
}

function parseYaml(text: string, path: string): Section {
  let document: unknown;
  try {
    // As in Ruby, the last of two equal keys wins.
    document = withoutColons(
      parse(text, { merge: true, uniqueKeys: false, logLevel: 'error' }) ?? {},
    );
  } catch (error) {
    throw usageError(`${path}: ${toError(error).message.split('\n')[0]?.replace(/:$/, '.')}`);
  }
  if (isSection(document)) return document;
  throw usageError(`${path} holds ${quote(document)}; write settings as \`name: value\` lines.`);
}

/** A typo in our own file is refused. A sidekiq.yml may hold settings that only Ruby uses. */
function checkKeys(section: Section, path: string, isTopLevel: boolean): void {
  for (const [key, value] of Object.entries(section)) {
    if (KEYS.includes(key) || value === null) continue;
    const isEnvironment =
      isSection(value) && Object.keys(value).some((inner) => KEYS.includes(inner));
    if (isTopLevel && isEnvironment) continue;
    if (!basename(path).startsWith('sidekiq')) {
      throw usageError(`${path}: ${quote(key)} is not a setting; use one of ${KEYS.join(', ')}.`);
    }
    notice(`${path}: ${quote(key)} has no effect here.`);
  }
}

/** The named file or the first usual one, with its environment's section laid over the top level. */
export function readConfigFile(
  named: string | undefined,
  environment: string,
): ConfigFile | undefined {
  const path = named ?? PLACES.find((place) => existsSync(place));
  if (path === undefined) return undefined;
  const document = parseYaml(expandErb(readText(path), path, process.env), path);
  const own = document[environment];
  const section = isSection(own) ? own : {};
  checkKeys(section, path, false);
  checkKeys({ ...document, [environment]: null }, path, true);
  const entries = [...Object.entries(document), ...Object.entries(section)];
  return { path, values: Object.fromEntries(entries.filter(([, value]) => value !== null)) };
}
