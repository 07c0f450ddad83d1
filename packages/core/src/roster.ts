/** An item's place in a `Roster`. */
export interface Seat<Item> {
  item: Item | undefined;
  previous: Seat<Item> | undefined;
  next: Seat<Item> | undefined;
}

/**
 * The items that are under way, in order of arrival. A long-lived Set would do, but V8 links each
 * table that it outgrows to the next, which keeps removed items alive until a full collection. On a
 * hot path, copying those took a third of the time.
 */
export class Roster<Item extends object> {
  size = 0;
  #first: Seat<Item> | undefined;
  #last: Seat<Item> | undefined;

  add(item: Item): Seat<Item> {
    const seat = { item, previous: this.#last, next: undefined };
    if (this.#last === undefined) this.#first = seat;
    else this.#last.next = seat;
    this.#last = seat;
    this.size++;
    return seat;
  }

  /** False if the seat was given up already. */
  delete(seat: Seat<Item> | undefined): boolean {
    if (seat?.item === undefined) return false;
    const { previous, next } = seat;
    if (previous === undefined) this.#first = next;
    else previous.next = next;
    if (next === undefined) this.#last = previous;
    else next.previous = previous;
    seat.item = seat.previous = seat.next = undefined;
    this.size--;
    return true;
  }

  /** A copy, so that items may leave while the caller goes through it. */
  list(): Item[] {
    const items: Item[] = [];
    for (let seat = this.#first; seat !== undefined; seat = seat.next)
      items.push(seat.item as Item);
    return items;
  }

  clear(): void {
    while (this.delete(this.#first));
  }
}
