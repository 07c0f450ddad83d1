/** A binary heap: `peek` and `pop` give the item that `compare` puts first. */
export class Heap<Item> {
  readonly #items: Item[] = [];

  constructor(private readonly compare: (a: Item, b: Item) => number) {}

  peek(): Item | undefined {
    return this.#items[0];
  }

  push(item: Item): void {
    let index = this.#items.push(item) - 1;
    while (index > 0 && this.#swapIfBefore(index, (index - 1) >> 1)) index = (index - 1) >> 1;
  }

  pop(): void {
    const last = this.#items.pop() as Item;
    if (this.#items.length === 0) return;
    this.#items[0] = last;
    for (let index = 0, child = 1; child < this.#items.length; child = index * 2 + 1) {
      if (child + 1 < this.#items.length && this.#isBefore(child + 1, child)) child++;
      if (!this.#swapIfBefore(child, index)) return;
      index = child;
    }
  }

  #isBefore(a: number, b: number): boolean {
    return this.compare(this.#items[a] as Item, this.#items[b] as Item) < 0;
  }

  #swapIfBefore(a: number, b: number): boolean {
    if (!this.#isBefore(a, b)) return false;
    [this.#items[a], this.#items[b]] = [this.#items[b] as Item, this.#items[a] as Item];
    return true;
  }
}
