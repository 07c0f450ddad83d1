/** Whether `to` can be reached from `from`, which it can if they are the same. */
export function reaches<Node>(from: Node, to: Node, next: (node: Node) => Iterable<Node>): boolean {
  const seen = new Set([from]);
  for (const node of seen) for (const other of next(node)) seen.add(other);
  return seen.has(to);
}

/**
 * Groups of nodes that all reach each other, each after the groups that it reaches. This is
 * Tarjan's algorithm on a stack of its own, since a chain of rows can outgrow the call stack.
 */
export function components<Node>(nodes: Iterable<Node>, next: (node: Node) => Node[]): Node[][] {
  const positions = new Map<Node, number>();
  const open: Node[] = [];
  const groups: Node[][] = [];
  const path: { position: number; lowest: number; rest: Node[] }[] = [];
  const enter = (node: Node): void => {
    positions.set(node, open.length);
    path.push({ position: open.length, lowest: open.length, rest: next(node).toReversed() });
    open.push(node);
  };
  for (const root of nodes) {
    if (!positions.has(root)) enter(root);
    for (let step = path.at(-1); step !== undefined; step = path.at(-1)) {
      const other = step.rest.pop();
      if (other !== undefined) {
        if (positions.has(other))
          step.lowest = Math.min(step.lowest, positions.get(other) as number);
        else enter(other);
        continue;
      }
      path.pop();
      const caller = path.at(-1);
      if (step.lowest === step.position) {
        const group = open.splice(step.position);
        for (const node of group) positions.set(node, Number.POSITIVE_INFINITY);
        groups.push(group);
      } else if (caller !== undefined) caller.lowest = Math.min(caller.lowest, step.lowest);
    }
  }
  return groups;
}
