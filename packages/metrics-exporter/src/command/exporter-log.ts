import { appendFileSync } from 'node:fs';
import { createLogger, type Logger } from '@sluiceway/core';
import { invalidSetting, printable, toError } from '@sluiceway/core/internal';

/** The exporter's log: standard error, or with `path` a file. Requests are logged as `debug`. */
export function createExporterLog(path: string | undefined, verbose: boolean): Logger {
  const console = createLogger(verbose ? 'debug' : 'info');
  if (path === undefined) return console;
  try {
    appendFileSync(path, '');
  } catch (error) {
    throw invalidSetting('--logger-path', path, `it cannot be written (${toError(error).message})`);
  }
  // Opened for each line, so that the file can be rotated. Warnings are few: they are rationed.
  const toFile = (level: keyof Logger) => (fields: object, message: string) => {
    const json = JSON.stringify(fields, (_, value) =>
      value instanceof Error ? value.message : value,
    );
    const line = `${new Date().toISOString()} ${level.toUpperCase()} ${message} ${json}`;
    try {
      appendFileSync(path, `${printable(line)}\n`);
    } catch {
      console[level](fields, message);
    }
  };
  return {
    debug: console.debug,
    info: toFile('info'),
    warn: toFile('warn'),
    error: toFile('error'),
  };
}
