import { setImmediate as nextTurn } from 'node:timers/promises';
import { joinLabels } from './labels.js';

export type MetricType = 'counter' | 'gauge' | 'summary' | 'histogram';

/** How the gauges of several processes become one page. `process` keeps a series for each. */
export type GaugeMerge = 'process' | 'sum' | 'max' | 'min' | 'latest';

export const GAUGE_MERGES: readonly GaugeMerge[] = ['process', 'sum', 'max', 'min', 'latest'];

/** One line of a page. */
export interface Sample {
  /** Such as `_bucket`, or empty. */
  suffix: string;
  /** Formatted, without `le` and `quantile`. */
  labels: string;
  /** The value of `le` or `quantile`, or empty. */
  bound: string;
  value: number;
  /** When a gauge was last set, where that is known. */
  setAt?: number;
}

export interface FamilyHead {
  name: string;
  help: string;
  type: MetricType;
  merge?: GaugeMerge;
}

export interface Family extends FamilyHead {
  /** Whether each line ends with its `setAt`. */
  timestamp?: boolean;
  samples: Iterable<Sample>;
}

const SLICE_MS = 2;
const PIECE_LENGTH = 32_768;

/** Lets a long loop share the event loop: `if (pacer.due()) await pacer.rest()`. */
export class Pacer {
  #restAt = performance.now() + SLICE_MS;
  readonly #signal: AbortSignal | undefined;

  constructor(signal?: AbortSignal) {
    this.#signal = signal;
  }

  due(): boolean {
    return performance.now() > this.#restAt;
  }

  async rest(): Promise<void> {
    await nextTurn();
    this.#signal?.throwIfAborted();
    this.#restAt = performance.now() + SLICE_MS;
  }
}

export function boundLabelOf(type: MetricType): string | undefined {
  if (type === 'histogram') return 'le';
  return type === 'summary' ? 'quantile' : undefined;
}

function formatValue(value: number): string {
  if (value === Number.POSITIVE_INFINITY) return '+Inf';
  return value === Number.NEGATIVE_INFINITY ? '-Inf' : String(value);
}

/** Prometheus's text format, in pieces, made a few milliseconds at a time. */
export async function renderPage(
  families: Iterable<Family> | AsyncIterable<Family>,
  signal?: AbortSignal,
): Promise<Buffer[]> {
  const pacer = new Pacer(signal);
  const pieces: Buffer[] = [];
  let text = '';
  for await (const { name, help, type, timestamp, samples } of families) {
    const escapedHelp = help.replaceAll('\\', '\\\\').replaceAll('\n', '\\n');
    let head = `# HELP ${name} ${escapedHelp}\n# TYPE ${name} ${type}\n`;
    const boundLabel = boundLabelOf(type);
    for (const { suffix, labels, bound, value, setAt } of samples) {
      const all = bound === '' ? labels : joinLabels(labels, `${boundLabel}="${bound}"`);
      text += `${head}${name}${suffix}${all === '' ? '' : `{${all}}`} ${formatValue(value)}`;
      text += timestamp && setAt !== undefined ? ` ${setAt}\n` : '\n';
      head = '';
      if (text.length > PIECE_LENGTH) {
        pieces.push(Buffer.from(text));
        text = '';
      }
      if (pacer.due()) await pacer.rest();
    }
  }
  if (text !== '') pieces.push(Buffer.from(text));
  return pieces;
}

export async function renderText(
  families: Iterable<Family> | AsyncIterable<Family>,
): Promise<string> {
  return Buffer.concat(await renderPage(families)).toString();
}
