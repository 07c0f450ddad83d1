import { tempDir } from '@sluiceway/harness';
import Sqlite from 'better-sqlite3';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { components } from '../src/plan/graph.js';
import { decodeValues, encodeValues, keyOf as lookUpKey } from '../src/records/keys.js';
import {
  dataOf,
  expectedRows,
  keyOf,
  queryOf,
  schemaOf,
  steps,
  tables,
} from './fixtures/random-world.js';
import { scenes, sqlite, useRedis } from './fixtures/scene.js';

const scene = scenes(useRedis(), sqlite);

/** From the chosen statement on, no statement reaches any database, as if the process had died. */
function installFuse() {
  const probe = new Sqlite(':memory:');
  const statement = Object.getPrototypeOf(probe.prepare('select 1'));
  probe.close();
  const { run, all } = statement;
  const fuse = { left: Number.POSITIVE_INFINITY, onBlown: () => {} };
  const guarded = (original: any) =>
    function (this: unknown, ...args: unknown[]) {
      if (fuse.left-- > 0) return original.apply(this, args);
      fuse.onBlown();
      throw new Error('killed');
    };
  Object.assign(statement, { run: guarded(run), all: guarded(all) });
  onTestFinished(() => void Object.assign(statement, { run, all }));
  return fuse;
}

test('any schema, consents, order and kill points end with the expected target', {
  timeout: 600_000,
}, async () => {
  const fuse = installFuse();
  const property = fc.asyncProperty(
    tables,
    steps,
    fc.integer({ min: 1, max: 3 }),
    async (world, plan, batchSize) => {
      const {
        target,
        open,
        run,
        ledger: first,
      } = await scene(schemaOf(world), dataOf(world, 'new'), dataOf(world, 'old'));
      // The subject's own consent keeps a run from requesting those who have not asked.
      const models = Object.fromEntries(
        world.map(({ name, consent }) => [
          name,
          { consent: name === 'users' ? 'account' : consent },
        ]),
      );
      const given = new Map<number, string[]>();
      let ledger = first;
      const opened = () => open({ models }, { ledger, batchSize });
      const request = async (subjects: Iterable<number>) => {
        const merge = opened();
        for (const subject of subjects)
          await merge.request([keyOf(world[0]!, subject)], { consents: given.get(subject) });
        await merge.close();
      };
      for (const { requests, kills, losesLedger } of plan) {
        for (const { subject, consents } of requests) {
          const row = subject % world[0]!.rows.length;
          given.set(row, ['account', ...(given.get(row) ?? []), ...consents]);
        }
        await request(requests.map(({ subject }) => subject % world[0]!.rows.length));
        for (const left of kills) {
          const [merge, death] = [opened(), new AbortController()];
          await merge.prepare();
          Object.assign(fuse, { left, onBlown: () => death.abort() });
          await run(merge, { signal: death.signal }).catch((error) =>
            expect(error.message).toBe('killed'),
          );
          await merge.close();
          fuse.left = Number.POSITIVE_INFINITY;
        }
        if (losesLedger) {
          ledger = `sqlite:${tempDir()}/ledger`;
          await request(given.keys());
        }
        const merge = opened();
        expect(await run(merge)).toMatchObject({
          state: 'completed',
          records: { setAside: 0, drift: 0 },
        });
        const found = await Promise.all(world.map((table) => target.rows(queryOf(world, table))));
        expect(found).toEqual(expectedRows(world, given));
        expect(await merge.verify()).toMatchObject({ faults: [], drift: [] });
        await merge.close();
      }
    },
  );
  await fc.assert(property, { numRuns: Number(process.env.MERGE_RUNS ?? 20), endOnFailure: true });
});

test('any key can be read back, and different keys are looked up under different text', () => {
  const value = fc.oneof(
    fc.string({ unit: fc.constantFrom('[', '#', ' ', '\0', '"', 'a', ']'), maxLength: 4 }),
    fc.string({ minLength: 180, maxLength: 200 }),
    fc.uint8Array({ maxLength: 3 }).map((bytes) => Buffer.from(bytes)),
  );
  const key = fc.array(value, { minLength: 1, maxLength: 2 });
  fc.assert(
    fc.property(key, key, (a, b) => {
      expect(decodeValues(encodeValues(a))).toEqual(a);
      expect(lookUpKey(a)).toMatch(/^[^\0]{0,189}[^\0 ]$/);
      expect(lookUpKey(a) === lookUpKey(b)).toBe(JSON.stringify(a) === JSON.stringify(b));
    }),
  );
});

test('groups exactly the nodes that reach each other, each after what it reaches', () => {
  fc.assert(
    fc.property(
      fc.array(fc.array(fc.nat(5), { maxLength: 3 }), { minLength: 6, maxLength: 6 }),
      (edges) => {
        const reach = edges.map((_, start) => {
          const seen = new Set([start]);
          for (const node of seen) for (const next of edges[node]!) seen.add(next);
          return seen;
        });
        const groups = components(edges.keys(), (node) => edges[node]!);
        const groupOf = (node: number) => groups.findIndex((group) => group.includes(node));
        expect(groups.flat().sort()).toEqual([...edges.keys()]);
        for (const a of edges.keys()) {
          for (const b of edges.keys()) {
            expect(groupOf(a) === groupOf(b)).toBe(reach[a]!.has(b) && reach[b]!.has(a));
            if (reach[a]!.has(b)) expect(groupOf(b)).toBeLessThanOrEqual(groupOf(a));
          }
        }
      },
    ),
  );
});
