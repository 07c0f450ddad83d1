import { html } from 'hono/html';
import type { Rate } from '../throughput.js';
import { card } from './components.js';
import { formatRate, formatSpan } from './format.js';
import type { Html } from './page.js';

const WIDTH = 1000;
const HEIGHT = 200;
const SHORTEST_SPAN_MS = 30_000;

/** The next round number whose half is round too. */
function ceilingOf(highest: number): number {
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  return magnitude * ([1.2, 1.6, 2, 3, 4, 6, 8].find((step) => step * magnitude > highest) ?? 10);
}

/** The drawing stretches to its box, so the labels are HTML beside it. */
export function throughputChart(rates: Rate[]): Html {
  const latest = rates.at(-1);
  const endAt = latest?.at ?? 0;
  const coveredMs = endAt - (rates[0]?.at ?? 0);
  const spanMs = Math.max(coveredMs, SHORTEST_SPAN_MS);
  const top = ceilingOf(Math.max(0, ...rates.map(({ processed }) => processed)));
  const x = (at: number): string => (WIDTH * (1 - (endAt - at) / spanMs)).toFixed(1);
  const y = (rate: number): string => (HEIGHT * (1 - rate / top)).toFixed(1);

  function series(field: 'processed' | 'failed'): Html {
    const points = rates.map((rate) => `${x(rate.at)},${y(rate[field])}`).join(' ');
    const area = `${x(rates[0]?.at ?? 0)},${HEIGHT} ${points} ${WIDTH},${HEIGHT}`;
    return html`<g class="${field}"><polygon points="${area}"/><polyline points="${points}"/></g>`;
  }

  const now = (field: 'processed' | 'failed'): string =>
    latest === undefined ? '–' : `${formatRate(latest[field])}/s`;
  const summary = `${now('processed')} processed and ${now('failed')} failed`;
  const chart = html`<div class="chart">
<div class="scale" aria-hidden="true">${[top, top / 2, 0].map((rate) => html`<span>${formatRate(rate)}</span>`)}</div>
<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" preserveAspectRatio="none" role="img" aria-label="${summary}"><path class="grid" d="${[0, HEIGHT / 2, HEIGHT].map((line) => `M0 ${line}H${WIDTH}`).join('')}"/>${series('processed')}${series('failed')}</svg>
${rates.length < 2 && html`<p>Taking the first readings…</p>`}
<div class="times" aria-hidden="true"><span>${formatSpan(spanMs)} ago</span><span>${formatSpan(spanMs / 2)} ago</span><span>now</span></div>
</div>`;
  const legend = html`<div class="legend"><span class="processed">Processed <strong>${now('processed')}</strong></span><span class="failed">Failed <strong>${now('failed')}</strong></span></div>`;
  return card('Throughput', chart, legend);
}
