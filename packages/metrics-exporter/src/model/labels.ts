import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';

/** Values are turned into text. An empty one is the same as none, as it is to Prometheus. */
export type MetricLabels = Record<string, string | number | boolean | null | undefined>;

/** Labels whose names have been checked and whose values are well-formed text. */
export type TextLabels = Record<string, string>;

const LABEL_NAME = /^[a-zA-Z_]\w*$/;
const METRIC_NAME = /^[a-zA-Z_:][\w:]{0,254}$/;
const ESCAPES: Record<string, string> = { '\\': '\\\\', '"': '\\"', '\n': '\\n' };

export function invalidMetric(message: string): SluicewayError {
  return new SluicewayError('METRIC_INVALID', message);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isMetricName(name: unknown): name is string {
  return typeof name === 'string' && METRIC_NAME.test(name);
}

export function isLabelName(name: string): boolean {
  return LABEL_NAME.test(name) && name !== '__name__';
}

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value === null || value === undefined) return '';
  return typeof value === 'object' ? JSON.stringify(value) : String(value);
}

/** `second` wins. V8 is several times slower at two spreads than at `assign`. */
export function mergeLabels(first: object, second: object): MetricLabels {
  // To `assign`, that name would mean the prototype.
  const isPlain = !Object.hasOwn(first, '__proto__') && !Object.hasOwn(second, '__proto__');
  return (isPlain ? Object.assign({}, first, second) : { ...first, ...second }) as MetricLabels;
}

/** Equal for two label sets exactly when Prometheus takes them for the same series. */
export function labelKey(labels: MetricLabels): string {
  const names = Object.keys(labels);
  // An insertion sort: for a handful of names, `Array.sort` costs more than all the rest.
  if (names.length > 16) names.sort();
  for (let next = 1; next < names.length; next++) {
    const name = names[next] as string;
    let at = next;
    for (; at > 0 && (names[at - 1] as string) > name; at--) names[at] = names[at - 1] as string;
    names[at] = name;
  }
  let key = '';
  for (const name of names) {
    const value = textOf(labels[name]);
    if (value !== '') key += `${name}=${value.length}:${value}`;
  }
  return key;
}

/** Throws `METRIC_INVALID` for a name that would make Prometheus refuse the page. */
export function toTextLabels(labels: Record<string, unknown>): TextLabels {
  return Object.fromEntries(
    Object.entries(labels).map(([name, value]) => {
      if (!isLabelName(name)) {
        throw invalidMetric(`${quote(name)} is no label name; use letters, digits and "_".`);
      }
      // UTF-8 gives every lone surrogate the same bytes.
      return [name, textOf(value).replace(/\p{Surrogate}/gu, '\ufffd')];
    }),
  );
}

/** The text between a sample's braces. */
export function formatLabels(pairs: [name: string, value: string][]): string {
  return pairs
    .map(([name, value]) => `${name}="${value.replace(/[\\"\n]/g, (c) => ESCAPES[c] as string)}"`)
    .join(',');
}

export function joinLabels(first: string, second: string): string {
  return first !== '' && second !== '' ? `${first},${second}` : first + second;
}

/** Whether the output of `formatLabels` holds the name. */
export function hasLabel(formatted: string, name: string): boolean {
  for (const [, found] of formatted.matchAll(/(\w+)="(?:[^"\\]|\\.)*"/g)) {
    if (found === name) return true;
  }
  return false;
}
