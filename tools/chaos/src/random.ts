import { createHash } from 'node:crypto';

export interface Random {
  /** A whole number from `least` to `most`. */
  between(least: number, most: number): number;
  pick<Item>(items: readonly Item[]): Item;
  shuffle<Item>(items: readonly Item[]): Item[];
}

/** The same seed gives the same choices. */
export function createRandom(seed: string): Random {
  let draws = 0;
  const draw = (): number =>
    createHash('sha256').update(`${seed} ${draws++}`).digest().readUInt32BE();
  const between = (least: number, most: number): number => least + (draw() % (most - least + 1));
  return {
    between,
    pick: <Item>(items: readonly Item[]) => items[between(0, items.length - 1)] as Item,
    shuffle: (items) =>
      items
        .map((item) => ({ item, rank: draw() }))
        .sort((a, b) => a.rank - b.rank)
        .map(({ item }) => item),
  };
}
