import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tagBigIntegers, withFields } from '../src/json-fields.js';
import { QueueOrder } from '../src/queue-order.js';

const names = fc.oneof(fc.constantFrom('a', 'b', '"', '\\', '},{'), fc.string());
const objects = fc.dictionary(names, fc.jsonValue());

test('changing fields in JSON text agrees with changing the parsed object', () => {
  const changes = fc.dictionary(names, fc.option(fc.json(), { nil: undefined }));
  fc.assert(
    fc.property(objects, changes, fc.nat(2), (object, changed, indent) => {
      const text = JSON.stringify(object, null, indent);
      const expected = new Map(Object.entries(JSON.parse(text)));
      for (const [name, json] of Object.entries(changed)) {
        if (json === undefined) expected.delete(name);
        else expected.set(name, JSON.parse(json));
      }
      expect(new Map(Object.entries(JSON.parse(withFields(text, changed))))).toEqual(expected);
    }),
  );
});

test('nothing that JavaScript wrote is taken for a big integer', () => {
  const values = fc.oneof(
    fc.jsonValue(),
    fc.double(),
    fc.bigInt().map(String),
    fc.bigInt().map(Number),
  );
  fc.assert(
    fc.property(fc.array(values), (value) => {
      expect(tagBigIntegers(JSON.stringify(value))).toBe(JSON.stringify(value));
    }),
  );
});

test("a plan holds only the pool's queues, each once, and offers every slot", () => {
  const queue = fc.constantFrom('a', 'ab', 'ac', 'b', 'c');
  const choice = fc.record({
    name: fc.constantFrom('a', 'a*', 'b', '*'),
    weight: fc.option(fc.integer({ min: 1, max: 9 }), { nil: undefined }),
  });
  const slots = fc.integer({ min: 1, max: 50 });
  fc.assert(
    fc.property(fc.array(choice), fc.uniqueArray(queue), slots, (choices, filled, free) => {
      const order = new QueueOrder(choices);
      const own = filled.filter((name) => order.rankOf(name) !== undefined);
      const shares = order.plan(filled, free);
      const planned = shares.map((share) => share.queue);
      expect(own).toEqual(expect.arrayContaining(planned));
      expect(new Set(planned).size).toBe(planned.length);
      const offered = shares.reduce((sum, { limit }) => sum + limit, 0);
      expect(offered).toBeGreaterThanOrEqual(own.length === 0 ? 0 : free);
    }),
  );
});

test("in strict order, a wildcard's queues all come before the next entry", () => {
  const order = new QueueOrder([{ name: 'a*' }, { name: 'b' }]);
  expect(order.plan(['b', 'a1', 'a2'], 1)).toEqual([
    { queue: expect.stringMatching(/^a/), limit: 1 },
  ]);
  expect(order.plan(['b', 'a1'], 2).map(({ queue }) => queue)).toEqual(['a1', 'b']);
});
