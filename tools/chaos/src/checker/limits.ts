import type { EntryOf } from '../history.js';
import { LEASE_MS, RATE, RATES, type RateName, SLOTS } from '../terms.js';
import { type Evidence, type Findings, groupBy, type Violation } from './evidence.js';

/** At no instant do more holders believe that they have a slot than there are slots. */
export function checkSlots(evidence: Evidence): Findings {
  const violations: Violation[] = [];
  const counts = Object.fromEntries(
    Object.keys(SLOTS).map((name) => [`times ${name} was full`, 0]),
  );
  const losses = evidence.all('loss');
  const isExcused = (at: number): boolean =>
    losses.some((loss) => at >= loss.at && at <= loss.at + LEASE_MS);

  for (const [gate, looks] of groupBy(evidence.all('held'), (h) => `${h.limit} ${h.key}`)) {
    const { limit } = looks[0] as EntryOf<'held'>;
    const holds = [...new Map(looks.map((look) => [look.holder, look])).values()];
    const changes = [
      ...holds.map(({ from }) => ({ at: from, by: 1 })),
      ...holds.map(({ until }) => ({ at: until, by: -1 })),
      // An excess that outlasts its excuse must be seen, even if nobody comes or goes.
      ...losses.map(({ at }) => ({ at: at + LEASE_MS + 1, by: 0 })),
    ].sort((a, b) => a.at - b.at || b.by - a.by);
    let holders = 0;
    for (const { at, by } of changes) {
      holders += by;
      if (by < 0 || isExcused(at)) continue;
      if (holders === SLOTS[limit]) (counts[`times ${limit} was full`] as number)++;
      if (holders <= SLOTS[limit]) continue;
      const detail = `Limit ${gate} of ${SLOTS[limit]} had ${holders} holders at ${at}.`;
      violations.push({ guarantee: 'slots', detail });
    }
  }
  return { violations, counts };
}

// Redis rounds its time down to the millisecond.
const ROUNDING_MS = 1;
const LONGEST_SPAN_MS = RATE.period * 10;

/** The most that each algorithm may allow within a span of time. */
const MOST: Record<RateName, (periods: number) => number> = {
  'sliding-window': (periods) => RATE.limit * (Math.floor(periods) + 1),
  'fixed-window': (periods) => RATE.limit * (Math.floor(periods) + 2),
  'token-bucket': (periods) => Math.floor(RATE.limit * (periods + 1)),
};

/** No span of time holds more spends than the rate allows. Each is known to lie between two times. */
export function checkRates(evidence: Evidence): Findings {
  const violations: Violation[] = [];
  const counts: Findings['counts'] = {};
  for (const rate of RATES) {
    const spends = evidence.all('spent').filter((spend) => spend.rate === rate);
    counts[`${rate} spends`] = spends.length;
    for (const { from: start } of spends) {
      const inside = spends.filter(({ from, at }) => from >= start && at < start + LONGEST_SPAN_MS);
      const excess = inside.find(({ at: end }, index) => {
        const most = MOST[rate]((end - start + ROUNDING_MS) / RATE.period);
        return index >= most && remembered(evidence, inside.slice(0, index + 1), end) > most;
      });
      if (excess === undefined) continue;
      const detail = `The ${rate} rate allowed too much from ${start} to ${excess.at}.`;
      violations.push({ guarantee: 'rates', detail });
    }
  }
  return { violations, counts };
}

/** How many of the spends Redis still knew of at `end`. */
function remembered(evidence: Evidence, spends: EntryOf<'spent'>[], end: number): number {
  return spends.filter(({ from, at }) => !evidence.mayBeLost(from, at, end)).length;
}
