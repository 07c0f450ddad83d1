import { type RedisServer, startRedis } from './redis-server.js';
import { eventually } from './waiting.js';

const SLOTS = 16_384;
const PRIMARIES = 3;

export interface RedisCluster {
  /** A `redis+cluster://` address. */
  url: string;
  /** The primaries as it started. Each one's `client` talks to that node alone. */
  primaries: RedisServer[];
  /** With `replicas`, one for each primary, in the same order. */
  replicas: RedisServer[];
  /** The starting primary that was given the key's slot, or that `moveSlot` last gave it to. */
  ownerOf(key: string): Promise<RedisServer>;
  /** Migrates the key's slot to the next primary, a key at a time. `midway` runs after the first. */
  moveSlot(key: string, midway?: () => Promise<unknown>): Promise<void>;
  stop(): Promise<void>;
}

const idOf = (node: RedisServer): Promise<string> => node.client.cluster('MYID');

/** A private Redis Cluster of three primaries. With `replicas`, a killed primary is replaced. */
export async function startRedisCluster({ replicas = false } = {}): Promise<RedisCluster> {
  const args = ['--cluster-enabled', 'yes', '--cluster-node-timeout', replicas ? '1500' : '15000'];
  // A replica may stand for election only once it has heard from its primary.
  args.push('--repl-diskless-sync-delay', '0', '--cluster-replica-validity-factor', '0');
  const count = replicas ? 2 * PRIMARIES : PRIMARIES;
  const nodes = await Promise.all(Array.from({ length: count }, () => startRedis(args)));
  const primaries = nodes.slice(0, PRIMARIES);
  const owners = Array.from({ length: SLOTS }, (_, slot) => Math.floor((slot * PRIMARIES) / SLOTS));
  for (const [index, { client }] of nodes.entries()) {
    await client.cluster('SET-CONFIG-EPOCH', index + 1);
    const slots = [...owners.keys()].filter((slot) => owners[slot] === index);
    if (slots.length > 0) await client.cluster('ADDSLOTS', slots);
    for (const { port } of nodes.slice(0, index)) await client.cluster('MEET', '127.0.0.1', port);
  }
  for (const [index, { client }] of nodes.slice(PRIMARIES).entries()) {
    const id = await idOf(primaries[index] as RedisServer);
    await eventually(() => client.cluster('REPLICATE', id));
  }
  for (const [index, { client }] of nodes.entries()) {
    await eventually(async () => {
      const known = String(await client.cluster('NODES')).match(/slave/g)?.length ?? 0;
      const isLinked = index < PRIMARIES || /link_status:up/.test(await client.info('replication'));
      return (
        isLinked && known === count - PRIMARIES && /state:ok/.test(await client.cluster('INFO'))
      );
    });
  }
  const slotOf = (key: string): Promise<number> =>
    (nodes.at(-1) as RedisServer).client.cluster('KEYSLOT', key);

  async function moveSlot(key: string, midway?: () => Promise<unknown>): Promise<void> {
    const slot = await slotOf(key);
    const from = primaries[owners[slot] as number] as RedisServer;
    owners[slot] = ((owners[slot] as number) + 1) % PRIMARIES;
    const to = primaries[owners[slot]] as RedisServer;
    await to.client.cluster('SETSLOT', slot, 'IMPORTING', await idOf(from));
    await from.client.cluster('SETSLOT', slot, 'MIGRATING', await idOf(to));
    for (let moved = 0; ; moved++) {
      const keys = await from.client.cluster('GETKEYSINSLOT', slot, moved === 0 ? 1 : 100);
      if (keys.length === 0) break;
      await from.client.call('MIGRATE', '127.0.0.1', to.port, '', 0, 10_000, 'KEYS', ...keys);
      if (moved === 0) await midway?.();
    }
    for (const node of new Set([to, from, ...primaries])) {
      await node.client.cluster('SETSLOT', slot, 'NODE', await idOf(to));
    }
  }

  return {
    url: `redis+cluster://${primaries.map(({ port }) => `127.0.0.1:${port}`).join(',')}`,
    primaries,
    replicas: nodes.slice(PRIMARIES),
    ownerOf: async (key) => primaries[owners[await slotOf(key)] as number] as RedisServer,
    moveSlot,
    stop: async () => void (await Promise.all(nodes.map((node) => node.stop()))),
  };
}
