import type { Json, StoredJob } from '@sluiceway/jobs';
import { html } from 'hono/html';
import { formatMoment, shorten } from './format.js';
import type { Content, Html } from './page.js';

export type Tone = 'good' | 'busy' | 'warn' | 'bad' | 'plain';

const MAX_SHOWN_LENGTH = 20_000;
const MAX_PREVIEW_LENGTH = 160;

/** A relative link, so that it holds under any mount path and behind any proxy. */
export function href(
  path: string,
  query: Record<string, string | number | undefined> = {},
): string {
  const given = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value === undefined ? [] : [[name, String(value)]],
  );
  return `./${path}${given.length > 0 ? `?${new URLSearchParams(given)}` : ''}`;
}

export const badge = (text: string, tone: Tone): Html =>
  html`<span class="badge ${tone}">${text}</span>`;

export const note = (tone: Tone, content: Content): Html =>
  html`<p class="note ${tone}">${content}</p>`;

export const muted = (content: Content): Html => html`<span class="muted">${content}</span>`;

export function moment(at: number | undefined): Html {
  const iso = new Date(at || Number.NaN).toJSON();
  if (at === undefined || iso === null) return muted('–');
  return html`<time datetime="${iso}" title="${iso}">${formatMoment(at)}</time>`;
}

export function card(title: Content, body: Content, aside?: Content): Html {
  const key = typeof title === 'string' ? title : '';
  return html`<section class="card" data-key="${key}"><header><h2>${title}</h2>${aside}</header>${body}</section>`;
}

export const empty = (title: string, hint: Content): Html =>
  html`<div class="empty"><strong>${title}</strong><p>${hint}</p></div>`;

export const emptyCard = (title: string, hint: Content): Html =>
  html`<section class="card">${empty(title, hint)}</section>`;

export function facts(pairs: ([label: string, value: Content] | false)[]): Html {
  const shown = pairs.filter((pair) => pair !== false);
  return html`<dl class="facts">${shown.map(([label, value]) => html`<div><dt>${label}</dt><dd>${value}</dd></div>`)}</dl>`;
}

export interface Column<Row> {
  /** `''` for the column of buttons. */
  title: string;
  cell(row: Row): Content;
  kind?: 'number' | 'wide';
}

/** `keyOf` lets a live refresh follow a row that has moved. */
export function table<Row>(rows: Row[], keyOf: (row: Row) => string, columns: Column<Row>[]): Html {
  const kindOf = ({ title, kind }: Column<Row>): string =>
    title === '' ? 'actions' : (kind ?? '');
  const heading = (column: Column<Row>): Html =>
    html`<th class="${kindOf(column)}" scope="col">${column.title || html`<span class="unseen">Actions</span>`}</th>`;
  const cells = (row: Row): Html[] =>
    columns.map(
      (column) =>
        html`<td class="${kindOf(column)}" data-label="${column.title}">${column.cell(row)}</td>`,
    );
  return html`<table><thead><tr>${columns.map(heading)}</tr></thead><tbody>${rows.map((row) => html`<tr data-key="${keyOf(row)}">${cells(row)}</tr>`)}</tbody></table>`;
}

export const preview = (payload: Json | undefined): Content =>
  payload !== undefined &&
  html`<code class="preview">${shorten(JSON.stringify(payload), MAX_PREVIEW_LENGTH)}</code>`;

export const codeBlock = (text: string): Html =>
  html`<pre tabindex="0">${shorten(text, MAX_SHOWN_LENGTH)}</pre>`;

export const errorLine = ({ name, message }: NonNullable<StoredJob['error']>): Html =>
  html`<span class="error">${shorten(`${name}: ${message}`, 2 * MAX_PREVIEW_LENGTH)}</span>`;

/** The message, which opens to the stack. */
export function errorDetails(error: NonNullable<StoredJob['error']>): Html {
  if (!error.stack) return errorLine(error);
  return html`<details><summary>${errorLine(error)}</summary>${codeBlock(error.stack)}</details>`;
}
