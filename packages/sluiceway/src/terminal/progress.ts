import { printable } from '@sluiceway/core/internal';

export interface Progress {
  /** From 0 to 1, or undefined where the total is not known. */
  fraction: number | undefined;
  /** Such as `1,200 of 5,000 subjects`. */
  text: string;
  etaMs?: number | undefined;
}

export interface ProgressDisplay {
  update(progress: Progress): void;
  /** Shows the last state and leaves the cursor on a new line. */
  end(): void;
}

const BAR_WIDTH = 24;
const PLAIN_INTERVAL_MS = 2_000;

export function formatDuration(ms: number): string {
  const seconds = Math.max(0, Math.round(ms / 1000));
  const minutes = Math.floor(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)}d ${hours % 24}h`;
  if (hours > 0) return `${hours}h ${minutes % 60}m`;
  return minutes > 0 ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

function describe({ fraction, text, etaMs }: Progress): string {
  const percent = fraction === undefined ? '' : `${Math.floor(fraction * 100)}%  `;
  const eta = etaMs === undefined || fraction === 1 ? '' : `  ETA ${formatDuration(etaMs)}`;
  return printable(`${percent}${text}${eta}`);
}

/** A bar that redraws itself on a terminal; elsewhere, a plain line every two seconds. */
export function showProgress(stream: NodeJS.WriteStream = process.stdout): ProgressDisplay {
  let latest = '';
  let shown = '';
  let shownAt = Number.NEGATIVE_INFINITY;

  function writeLine(): void {
    if (latest === shown) return;
    stream.write(`${latest}\n`);
    shown = latest;
    shownAt = performance.now();
  }

  function drawBar(fraction: number): void {
    const filled = Math.round(Math.min(Math.max(fraction, 0), 1) * BAR_WIDTH);
    const line = `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)}  ${latest}`;
    // A line that wraps could not be drawn over.
    stream.write(`\r${line.slice(0, (stream.columns || 80) - 1)}\u001b[K`);
  }

  return {
    update(progress: Progress): void {
      latest = describe(progress);
      if (stream.isTTY) drawBar(progress.fraction ?? 0);
      else if (performance.now() - shownAt >= PLAIN_INTERVAL_MS) writeLine();
    },
    end(): void {
      if (!stream.isTTY) writeLine();
      else if (latest !== '') stream.write('\n');
    },
  };
}
