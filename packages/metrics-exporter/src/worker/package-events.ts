import { createChannel } from '@sluiceway/core/internal';
import type { Namer } from './naming.js';
import { PACKAGE_RULES, type PackageGroup } from './package-rules.js';

/** Listens to the other packages by their channels' names, so that none of them is a dependency. */
export function recordPackages(
  namer: Namer,
  isOn: (group: PackageGroup) => boolean,
  stops: (() => unknown)[],
): void {
  const { set, ownPrefix } = namer;
  for (const [group, rules] of Object.entries(PACKAGE_RULES)) {
    if (!isOn(group as PackageGroup)) continue;
    for (const { name, unprefixed, channel, record, ...definition } of rules) {
      const metric = set.add(unprefixed ? name : ownPrefix + name, definition);
      const listen = (event: unknown): void => record(event as never, metric);
      stops.push(createChannel(channel).subscribe((event) => set.guard(listen, event)));
    }
  }
}
