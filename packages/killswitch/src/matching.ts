import { type KillswitchEntry, MODES } from './switch.js';

// Names come from the queue, so there can be any number of them.
const MAX_REMEMBERED_NAMES = 10_000;

/** With no regular expression, so that no pattern can take long. */
export function matchesPattern(pattern: string, name: string): boolean {
  const [first, ...parts] = pattern.split('*') as [string, ...string[]];
  const last = parts.pop();
  if (last === undefined) return pattern === name;
  if (!name.startsWith(first)) return false;
  let position = first.length;
  for (const part of parts) {
    position = name.indexOf(part, position);
    if (position < 0) return false;
    position += part.length;
  }
  return name.length - last.length >= position && name.endsWith(last);
}

function specificity({ name }: KillswitchEntry): number {
  return name.includes('*') ? name.replaceAll('*', '').length : Number.MAX_SAFE_INTEGER;
}

/** An operator's switch before a provider's, then the most specific, then the one that loses least. */
function byPrecedence(a: KillswitchEntry, b: KillswitchEntry): number {
  return (
    Number(a.source === 'provider') - Number(b.source === 'provider') ||
    specificity(b) - specificity(a) ||
    MODES.indexOf(a.mode) - MODES.indexOf(b.mode)
  );
}

export type Matcher = (jobName: string) => KillswitchEntry | undefined;

/** Finds the switch that applies to a job, with one map look-up for a name that it has seen. */
export function createMatcher(switches: readonly KillswitchEntry[]): Matcher {
  if (switches.length === 0) return () => undefined;
  const ranked = switches.toSorted(byPrecedence);
  const remembered = new Map<string, KillswitchEntry | null>();
  return (jobName) => {
    let found = remembered.get(jobName);
    if (found === undefined) {
      found = ranked.find(({ name }) => matchesPattern(name, jobName)) ?? null;
      if (remembered.size >= MAX_REMEMBERED_NAMES) remembered.clear();
      remembered.set(jobName, found);
    }
    return found ?? undefined;
  };
}
