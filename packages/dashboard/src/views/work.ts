import { html } from 'hono/html';
import type { WorkKind } from '../actions/work-actions.js';
import { badge, facts, note, type Tone } from './components.js';
import { formatCount, formatRate, formatSpan } from './format.js';
import { button } from './forms.js';
import type { Content, Html, View } from './page.js';

/** A batch, chained run, backfill or merge, in the terms that they share. */
export interface Work {
  kind: WorkKind;
  id: string;
  title: string;
  subtitle?: Content;
  /** Its own page. */
  link: string;
  state: string;
  /** Undefined where the total is not known. */
  percent: number | undefined;
  /** What `done` counts, in the plural. */
  unit: string;
  done: number;
  total: number | undefined;
  failed: number;
  rate: number;
  etaMs: number | undefined;
  /** Why it is holding. */
  hold: string | undefined;
  error?: string | undefined;
  more: [label: string, value: Content][];
  can: Record<'pause' | 'resume' | 'retry' | 'cancel', boolean>;
  /** The numbers that steer it. */
  controls?: Content;
}

const TONES: Record<string, Tone> = {
  running: 'busy',
  filling: 'busy',
  listing: 'busy',
  'in-progress': 'busy',
  succeeded: 'good',
  completed: 'good',
  complete: 'warn',
  paused: 'warn',
  stopped: 'bad',
  failed: 'bad',
};

export const stateBadge = (state: string): Html =>
  badge(state.replace('-', ' '), TONES[state] ?? 'plain');

function progressBar({ percent, state, title }: Work): Content {
  if (percent === undefined) return undefined;
  return html`<div class="progress ${TONES[state] ?? 'plain'}"><progress max="100" value="${percent}" aria-label="Progress of ${title}"></progress><strong>${Math.floor(percent)}%</strong></div>`;
}

export function workCard(view: View, work: Work): Html {
  const { kind, id, can, total, failed, etaMs, hold, error, controls } = work;
  const buttons = [
    can.retry && button(view, failed > 0 ? 'Retry failed' : 'Retry', `${kind}.retry`, { id }),
    can.pause && button(view, 'Pause', `${kind}.pause`, { id }),
    can.resume && button(view, 'Resume', `${kind}.resume`, { id }, 'primary'),
    can.cancel && button(view, 'Cancel', `${kind}.cancel`, { id }, 'danger'),
  ];
  const figures = facts([
    [
      work.unit,
      `${formatCount(work.done)}${total === undefined ? '' : ` of ${formatCount(total)}`}`,
    ],
    [
      'Failed',
      failed === 0 ? '0' : html`<a class="error" href="${work.link}">${formatCount(failed)}</a>`,
    ],
    ['Rate', work.rate > 0 ? `${formatRate(work.rate)}/s` : '–'],
    ['ETA', etaMs ? formatSpan(Math.max(etaMs, 1000)) : '–'],
    ...work.more,
  ]);
  return html`<section class="card work" data-key="${id}">
<header><div><h2><a href="${work.link}">${work.title}</a> ${stateBadge(work.state)}</h2>${work.subtitle}</div><div class="buttons">${buttons}</div></header>
<div class="inside">${progressBar(work)}${hold && note('warn', html`<strong>Holding.</strong> ${hold}`)}${error && note('bad', error)}${figures}</div>
${controls && html`<div class="controls">${controls}</div>`}
</section>`;
}
