import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { SluicewayError } from '@sluiceway/core';
import { quote } from '@sluiceway/core/internal';
import type { RedisOptions } from 'ioredis';

interface Endpoint {
  host: string;
  port: number;
}

export interface ParsedUrl {
  options: RedisOptions;
  /** Set for Redis Cluster: the nodes to ask first. */
  clusterNodes?: Endpoint[];
}

const URL_PARTS = /^([a-z+]+):\/\/(?:([^/?#]*)@)?([^/?#@]*)(\/[^?#]*)?(?:\?([^#]*))?$/i;
const SCHEME = /^(?:(rediss?)(?:\+(cluster|sentinel))?|(?:redis\+)?(unix))$/;
const ENDPOINT = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;
const FORMS =
  'use redis://[user:password@]host[:port][/database], with special characters percent-encoded, ' +
  'or one of rediss://, redis+cluster://, redis+sentinel:// and unix://';
const PARAMETERS = ['db', 'family', 'username', 'password'];
const SENTINEL_PARAMETERS = ['sentinelUsername', 'sentinelPassword'] as const;
const TLS_FILES = ['ca', 'cert', 'key'] as const;
const TLS_PARAMETERS = [...TLS_FILES, 'servername', 'rejectUnauthorized'];

/** What is wrong with an address. It never quotes a part that could be a password. */
class Fault extends Error {}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Fault('write each % as %25');
  }
}

function parseEndpoints(text: string, defaultPort: number): Endpoint[] {
  return text.split(',').map((part) => {
    const [, ipv6, name, digits = defaultPort] = ENDPOINT.exec(part) ?? [];
    const host = ipv6 ?? name;
    const port = Number(digits);
    if (host === undefined || port < 1 || port > 65_535) throw new Fault(FORMS);
    return { host, port };
  });
}

function parseQuery(text: string, known: string[]): Map<string, string> {
  const query = new Map<string, string>();
  for (const pair of text.split('&').filter(Boolean)) {
    const [name = '', ...value] = pair.split('=');
    if (!known.includes(name)) throw new Fault(`use only the parameters ${known.join(', ')}`);
    query.set(name, decode(value.join('=')));
  }
  return query;
}

function tlsOptions(query: Map<string, string>): ConnectionOptions {
  const verify = query.get('rejectUnauthorized') ?? 'true';
  if (!/^(true|false)$/.test(verify)) throw new Fault('set rejectUnauthorized to true or false');
  const tls: ConnectionOptions = verify === 'false' ? { rejectUnauthorized: false } : {};
  if (query.has('servername')) tls.servername = query.get('servername');
  for (const name of TLS_FILES) {
    const path = query.get(name);
    try {
      if (path !== undefined) tls[name] = readFileSync(path);
    } catch (error) {
      throw new Fault(`name a readable file in ${name} (${(error as { code: string }).code})`);
    }
  }
  return tls;
}

function commonOptions(login: string, database: string, query: Map<string, string>): RedisOptions {
  const [username = '', ...password] = login.split(':');
  const db = database || (query.get('db') ?? '0');
  if (!/^\d{1,9}$/.test(db)) throw new Fault(FORMS);
  const family = query.get('family');
  if (!/^[046]$/.test(family ?? '0')) throw new Fault('set family to 0, 4 or 6');
  return {
    username: decode(username) || query.get('username'),
    password: decode(password.join(':')) || query.get('password'),
    db: Number(db),
    ...(family !== undefined && { family: Number(family) }),
  };
}

function parse(url: string): ParsedUrl {
  const [, scheme = '', login = '', hosts = '', path = '', search = ''] = URL_PARTS.exec(url) ?? [];
  const [, protocol, topology, unix] = SCHEME.exec(scheme.toLowerCase()) ?? [];
  if (protocol === undefined && unix === undefined) throw new Fault(FORMS);
  const query = parseQuery(search, [
    ...PARAMETERS,
    ...(topology === 'sentinel' ? SENTINEL_PARAMETERS : []),
    ...(protocol === 'rediss' ? TLS_PARAMETERS : []),
  ]);
  if (unix !== undefined) {
    if (hosts !== '' || path.length < 2) throw new Fault('use unix:///path/to/redis.sock');
    return { options: { ...commonOptions(login, '', query), path: decode(path) } };
  }
  const endpoints = parseEndpoints(hosts, topology === 'sentinel' ? 26_379 : 6379);
  const tls = protocol === 'rediss' ? tlsOptions(query) : undefined;
  if (topology === 'sentinel') {
    const [name, ...database] = path.slice(1).split('/');
    if (!name) throw new Fault('name the primary: redis+sentinel://host:port,host:port/NAME');
    const options = commonOptions(login, database.join('/'), query);
    for (const parameter of SENTINEL_PARAMETERS) options[parameter] = query.get(parameter);
    const secure = tls && { tls, sentinelTLS: tls, enableTLSForSentinelMode: true };
    return { options: { ...options, ...secure, sentinels: endpoints, name: decode(name) } };
  }
  const options = { ...commonOptions(login, path.slice(1), query), ...(tls && { tls }) };
  if (topology === 'cluster') {
    if (options.db !== 0) throw new Fault('leave the database out, since Redis Cluster has one');
    return { options, clusterNodes: endpoints };
  }
  const [endpoint, second] = endpoints as [Endpoint, Endpoint?];
  if (second) throw new Fault('use redis+cluster:// or redis+sentinel:// for several hosts');
  // Node sends no server name unless told, and hosted services route by it.
  if (tls && isIP(endpoint.host) === 0) tls.servername ??= endpoint.host;
  return { options: { ...options, ...endpoint } };
}

/** Whatever stands before an @ or after a ? may be a password, and so may a port that is no number. */
function withoutSecrets(url: string): string {
  const [, scheme = '', rest = ''] = /^([a-z+]+:\/\/)?(.*)$/is.exec(url) as RegExpExecArray;
  if (/\?.*@/s.test(rest)) return `${scheme}…`;
  const visible = rest
    .replace(/^.*@/s, '…@')
    .replace(/([?,;\s]|:(?!\d{1,5}(?:$|[/?,]))).*/s, '$1…');
  return scheme + visible;
}

/** The ioredis options that an address stands for. */
export function parseUrl(url: string, setting: string): ParsedUrl {
  try {
    if (typeof url !== 'string') throw new Fault(FORMS);
    return parse(url.trim());
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    const shown = typeof url === 'string' ? quote(withoutSecrets(url)) : 'not text';
    throw new SluicewayError('SETTING_INVALID', `${setting} is ${shown}; ${error.message}.`);
  }
}
