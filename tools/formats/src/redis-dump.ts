import { isUtf8 } from 'node:buffer';
import type { Redis } from 'ioredis';

type Bytes = string | { hex: string };

export interface DumpedKey {
  key: string;
  type: 'string' | 'list' | 'set' | 'zset' | 'hash' | 'stream';
  /** What was left at the recording. */
  ttlMs?: number;
  /** One for each element: a value; a field and its value; a score and its member; a stream entry. */
  rows: Bytes[][];
}

// One script, so that a dump is a state that a crash could have left.
const READ_ALL = `
local reads = {
  string = function(key) return { redis.call('GET', key) } end,
  list = function(key) return redis.call('LRANGE', key, 0, -1) end,
  set = function(key) return redis.call('SMEMBERS', key) end,
  zset = function(key) return redis.call('ZRANGE', key, 0, -1, 'WITHSCORES') end,
  hash = function(key) return redis.call('HGETALL', key) end,
  stream = function(key) return redis.call('XRANGE', key, '-', '+') end,
}
local all = {}
for _, key in ipairs(redis.call('KEYS', '*')) do
  local kind = redis.call('TYPE', key).ok
  all[#all + 1] = { key, kind, redis.call('PTTL', key), reads[kind](key) }
end
return all`;

const WRITES = {
  string: 'set',
  list: 'rpush',
  set: 'sadd',
  zset: 'zadd',
  hash: 'hset',
  stream: 'xadd',
};

// A key with so little left is a dead process's lease or lock, which no test should wait out.
const SHORT_LIFE_MS = 60_000;
const LAST_MOMENT_MS = 300;

const encode = (bytes: Buffer): Bytes =>
  isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : { hex: bytes.toString('hex') };
const decode = (bytes: Bytes): string | Buffer =>
  typeof bytes === 'string' ? bytes : Buffer.from(bytes.hex, 'hex');

function rowsOf(type: DumpedKey['type'], reply: Buffer[]): Bytes[][] {
  if (type === 'stream') return reply.map((entry) => [entry].flat(2).map(encode));
  const width = type === 'hash' || type === 'zset' ? 2 : 1;
  const rows = reply.flatMap((_, at) => (at % width ? [] : [reply.slice(at, at + width)]));
  if (type === 'hash' || type === 'set')
    rows.sort(([a], [b]) => (a as Buffer).compare(b as Buffer));
  return rows.map((row) => (type === 'zset' ? row.reverse() : row).map(encode));
}

/** Every key as JSON with a line for each element. Unlike DUMP's output, any Redis can load it. */
export async function dumpRedis(client: Redis): Promise<string> {
  const all = (await client.callBuffer('eval', READ_ALL, 0)) as [
    Buffer,
    Buffer,
    number,
    Buffer[],
  ][];
  const keys = all
    .sort(([a], [b]) => a.compare(b))
    .map(([key, kind, ttl, reply]) => {
      const type = String(kind) as DumpedKey['type'];
      const head = JSON.stringify({ key: String(key), type, ttlMs: ttl < 0 ? undefined : ttl });
      const rows = rowsOf(type, reply).map((row) => `  ${JSON.stringify(row)}`);
      return `${head.slice(0, -1)},"rows":[\n${rows.join(',\n')}\n]}`;
    });
  return `[\n${keys.join(',\n')}\n]\n`;
}

/** Values go back byte for byte, the times in them included. Only expiries count from now. */
export async function loadRedis(client: Redis, dump: string): Promise<void> {
  const transaction = client.multi();
  for (const { key, type, ttlMs, rows } of JSON.parse(dump) as DumpedKey[]) {
    for (const row of rows) transaction.call(WRITES[type], key, ...row.map(decode));
    if (ttlMs === undefined) continue;
    transaction.pexpire(key, ttlMs <= SHORT_LIFE_MS ? LAST_MOMENT_MS : ttlMs);
  }
  for (const [error] of (await transaction.exec()) ?? []) if (error) throw error;
}
