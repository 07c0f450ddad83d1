export interface Comparison {
  title: string;
  /** Such as `jobs/s` or `ms`. */
  unit: string;
  /** Default `higher`. */
  better?: 'higher' | 'lower';
  /** The first is ours. Each measures once and gives its figure. */
  contenders: Record<string, () => Promise<number>>;
  /** The least ratio of ours to the best of the others that meets the target. */
  target?: number;
}

/** Multiplies the size of each benchmark's work. */
export const scale: number = Number(process.env.BENCH_SCALE ?? 1);
const rounds = Number(process.env.BENCH_ROUNDS ?? 5);

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

export function formatFigure(value: number): string {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}

/** Things done per second by `work`. */
export async function rate(count: number, work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return (count * 1000) / (performance.now() - startedAt);
}

/** Measures the contenders in turn, round after round, and prints medians, spread and the ratio. */
export async function compare(comparison: Comparison): Promise<void> {
  const { title, unit, better = 'higher', target } = comparison;
  const entries = Object.entries(comparison.contenders).map(([name, measure]) => ({
    name,
    measure,
    figures: [] as number[],
  }));
  for (let round = 0; round < rounds; round++) {
    // The order alternates, so that nobody always follows the same neighbour.
    for (const entry of round % 2 === 0 ? entries : entries.toReversed()) {
      entry.figures.push(await entry.measure());
    }
  }
  console.log(`\n${title} (${unit}; median and range of ${rounds})`);
  for (const { name, figures } of entries) {
    const range = `${formatFigure(Math.min(...figures))} to ${formatFigure(Math.max(...figures))}`;
    console.log(`  ${name.padEnd(44)} ${formatFigure(median(figures)).padStart(10)}  (${range})`);
  }
  const [ours, ...others] = entries.map(({ figures }) => median(figures));
  if (ours === undefined || others.length === 0) return;
  const ratio = better === 'higher' ? ours / Math.max(...others) : Math.min(...others) / ours;
  const verdict =
    target === undefined ? '' : `; target ${target}×: ${ratio >= target ? 'met' : 'MISSED'}`;
  console.log(`  ratio ${ratio.toFixed(2)}×${verdict}`);
}
