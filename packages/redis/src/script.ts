import { createHash } from 'node:crypto';

export interface Script<Reply> {
  readonly name: string;
  readonly source: string;
  readonly sha: string;
  decode(reply: unknown): Reply;
}

/**
 * A Lua script with a typed reply. Several sources are joined, so that scripts can share functions.
 * Without `decode`, the reply is taken to have the stated type.
 */
export function defineScript<Reply, Raw = Reply>(
  name: string,
  sources: string | readonly string[],
  decode?: (reply: Raw) => Reply,
): Script<Reply> {
  const source = typeof sources === 'string' ? sources : sources.join('\n');
  return {
    name,
    source,
    sha: createHash('sha1').update(source).digest('hex'),
    decode: (decode ?? ((reply: unknown) => reply)) as (reply: unknown) => Reply,
  };
}
