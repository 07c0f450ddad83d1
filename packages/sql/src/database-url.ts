import { resolve } from 'node:path';
import { SluicewayError } from '@sluiceway/core';
import type { SqlDialect } from './dialect.js';

export interface DatabaseAddress {
  dialect: SqlDialect;
  /** What the driver opens: the URL, or the SQLite file's absolute path. */
  target: string;
  /** Safe to show. */
  label: string;
}

const SERVERS: Record<string, [SqlDialect, number]> = {
  'postgres:': ['postgres', 5432],
  'postgresql:': ['postgres', 5432],
  'mysql:': ['mysql', 3306],
};

// The text may hold a password anywhere, so none of it is shown.
function refuse(problem: string): SluicewayError {
  return new SluicewayError(
    'SETTING_INVALID',
    `The database URL ${problem}; use postgres://USER:PASSWORD@HOST:PORT/DATABASE, the same with mysql://, or sqlite:PATH.`,
  );
}

/** Hosted services hand out URLs with other clients' parameters, which mysql2 ignores. */
function checkMysqlTls(query: URLSearchParams): void {
  for (const [name, value] of query) {
    if (!/^ssl[-_]?(mode|accept)$/i.test(name) || /^(disable|prefer)/i.test(value)) continue;
    throw new SluicewayError(
      'SETTING_INVALID',
      `The database URL has ${name}, which mysql2 ignores, so it would connect without TLS; use ssl={"verifyIdentity":true}, or ssl={"rejectUnauthorized":false} to trust any certificate.`,
    );
  }
}

export function parseDatabaseUrl(text: string): DatabaseAddress {
  if (/^sqlite:/i.test(text)) {
    const path = text.replace(/^sqlite:(\/\/)?/i, '');
    if (path === '' || path === ':memory:') throw refuse('names no SQLite file');
    const target = resolve(path);
    return { dialect: 'sqlite', target, label: `sqlite:${target}` };
  }
  if (!URL.canParse(text)) {
    throw refuse('cannot be read (percent-encode any of # / ? @ in its password)');
  }
  const url = new URL(text);
  const server = SERVERS[url.protocol];
  if (server === undefined) throw refuse('is of an unknown kind');
  // An unescaped character has ended the password early, and the rest would pass for the host.
  if (/^[^=]*@/.test(url.pathname + url.search + url.hash)) {
    throw refuse('cannot be read (percent-encode any of # / ? @ in its password)');
  }
  const [dialect, defaultPort] = server;
  if (dialect === 'mysql' && url.pathname.length <= 1) throw refuse('names no database');
  if (dialect === 'mysql') checkMysqlTls(url.searchParams);
  const host = url.searchParams.get('host') ?? (url.hostname || 'localhost');
  const port = url.searchParams.get('port') ?? (url.port || defaultPort);
  return { dialect, target: text, label: `${dialect}://${host}:${port}${url.pathname}` };
}
