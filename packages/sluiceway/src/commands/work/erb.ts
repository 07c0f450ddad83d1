import { quote } from '@sluiceway/core/internal';
import { usageError } from '../../terminal/exit-status.js';

const TEXT = String.raw`(?:'[^'\\]*'|"[^"\\#]*")`;
const LITERAL = String.raw`(?:${TEXT}|-?\d[\d_]*(?:\.\d+)?|true|false|nil)`;
const INDEX = new RegExp(String.raw`^ENV\[\s*(${TEXT})\s*\]$`);
const FETCH = new RegExp(
  String.raw`^ENV\.fetch\(\s*(${TEXT})\s*(?:,\s*(${LITERAL})\s*)?\)(?:\s*\{\s*(${LITERAL})\s*\})?$`,
);

/** Ruby's nil. Undefined stands for an expression that is not understood. */
type Value = string | null;

function literal(source: string): Value {
  if (source === 'nil') return null;
  return /^['"]/.test(source) ? source.slice(1, -1) : source.replaceAll('_', '');
}

function toInteger(value: Value | undefined): Value | undefined {
  return value === undefined ? undefined : String(Number.parseInt(value ?? '', 10) || 0);
}

function evaluate(expression: string, env: NodeJS.ProcessEnv, where: string): Value | undefined {
  const source = expression.trim();
  const again = (inner = ''): Value | undefined => evaluate(inner, env, where);
  if (new RegExp(`^${LITERAL}$`).test(source)) return literal(source);
  const [, index] = INDEX.exec(source) ?? [];
  if (index !== undefined) return env[index.slice(1, -1)] ?? null;
  const [, name, argument, block] = FETCH.exec(source) ?? [];
  if (name !== undefined) {
    const fallback = argument ?? block;
    const value =
      env[name.slice(1, -1)] ?? (fallback === undefined ? undefined : literal(fallback));
    if (value === undefined)
      throw usageError(`${where}: ${name} is not set; set it or give a default.`);
    return value;
  }
  const [, left, right] = /^((?:[^()|]|\([^()]*\))+)\|\|(.+)$/.exec(source) ?? [];
  if (left !== undefined) {
    const first = again(left);
    return first === null ? again(right) : first;
  }
  const [, optional] = /^(.+)&\.to_i$/.exec(source) ?? [];
  if (optional !== undefined) return again(optional) === null ? null : toInteger(again(optional));
  const [, converted, wrapped] = /^(?:(.+)\.to_i|Integer\((.+)\))$/.exec(source) ?? [];
  if (converted !== undefined) return toInteger(again(converted));
  if (wrapped !== undefined) return again(wrapped);
  return /^\(.+\)$/.test(source) ? again(source.slice(1, -1)) : undefined;
}

/** Fills in the `<%= ENV[…] %>` look-ups of a config file, and refuses any other Ruby. */
export function expandErb(text: string, file: string, env: NodeJS.ProcessEnv): string {
  const expandLine = (line: string, index: number): string => {
    if (line.trimStart().startsWith('#')) return line;
    const where = `${file}, line ${index + 1}`;
    return line.replace(/<%(.*?)(-?%>|$)/g, (tag: string, code: string, end: string) => {
      if (end !== '' && code.startsWith('#')) return '';
      const isOutput = end !== '' && code.startsWith('=') && code.length < 500;
      const value = isOutput ? evaluate(code.slice(1), env, where) : undefined;
      if (value !== undefined) return value ?? '';
      throw usageError(
        `${where}: ${quote(tag)} is Ruby, which cannot run here; use a plain value or a look-up such as <%= ENV.fetch('NAME', 5) %>.`,
      );
    });
  };
  return text.split('\n').map(expandLine).join('\n');
}
