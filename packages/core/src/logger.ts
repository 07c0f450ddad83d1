import { checkChoice } from './checks.js';
import { printable } from './text.js';

/** The part of pino's interface that Sluiceway calls. Errors go in the field `err`. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';

const LEVELS: readonly LogLevel[] = ['debug', 'info', 'warn', 'error', 'silent'];

function formatValue(value: unknown): string {
  if (value instanceof Error) return JSON.stringify(`${value.name}: ${value.message}`);
  if (typeof value === 'string' && /^[\w.:/@-]+$/.test(value)) return value;
  try {
    return JSON.stringify(value);
  } catch {
    return String(value);
  }
}

/** A logger that writes one line to standard error for each entry at `level` or above. */
export function createLogger(level: LogLevel = 'warn'): Logger {
  const threshold = LEVELS.indexOf(checkChoice(level, 'createLogger: level', LEVELS));
  const method = (name: LogLevel): Logger['info'] => {
    if (LEVELS.indexOf(name) < threshold) return () => {};
    return (fields: object, message: string): void => {
      const pairs = Object.entries(fields)
        .filter(([, value]) => value !== undefined)
        .map(([key, value]) => `${key}=${formatValue(value)}`);
      const line = [new Date().toISOString(), name.toUpperCase(), message, ...pairs].join(' ');
      process.stderr.write(`${printable(line)}\n`);
    };
  };
  return {
    debug: method('debug'),
    info: method('info'),
    warn: method('warn'),
    error: method('error'),
  };
}
