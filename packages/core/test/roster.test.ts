import { Roster } from '@sluiceway/core/internal';
import fc from 'fast-check';
import { expect, test } from 'vitest';

test('a roster holds what a Set would, in the same order', () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: -12, max: 20 }), { maxLength: 80 }), (moves) => {
      const [roster, set, added] = [new Roster(), new Set(), []];
      for (const move of moves) {
        const chosen = added[move];
        if (move === -12) for (const each of [roster, set]) each.clear();
        else if (chosen) expect(roster.delete(chosen.seat)).toBe(set.delete(chosen.item));
        else {
          const item = { number: added.length };
          set.add(item);
          added.push({ item, seat: roster.add(item) });
        }
        expect([roster.size, roster.list()]).toEqual([set.size, [...set]]);
      }
    }),
  );
});
