import { html } from 'hono/html';
import { href } from './components.js';
import type { Content, View } from './page.js';

const PAGE_SIZE = 25;

export interface Paged<Row> {
  rows: Row[];
  pager: Content;
}

export function pagerOf(links: [label: string, link: string | false][]): Content {
  const shown = links.filter(([, link]) => link !== false);
  if (shown.length === 0) return undefined;
  return html`<nav class="pager" aria-label="Pages">${shown.map(([label, link]) => html`<a class="button" href="${link}">${label}</a>`)}</nav>`;
}

/** The page of a list that the query's `offset` names. */
export async function paged<Row>(
  { query }: View,
  path: string,
  read: (page: { offset: number; limit: number }) => Promise<Row[]>,
): Promise<Paged<Row>> {
  const offset = Number(/^\d{1,9}$/.exec(query.get('offset') ?? '')?.[0] ?? 0);
  const rows = await read({ offset, limit: PAGE_SIZE + 1 });
  const from = (start: number): string =>
    href(path, { ...Object.fromEntries(query), offset: start });
  const pager = pagerOf([
    ['Previous', offset > 0 && from(Math.max(offset - PAGE_SIZE, 0))],
    ['Next', rows.length > PAGE_SIZE && from(offset + PAGE_SIZE)],
  ]);
  return { rows: rows.slice(0, PAGE_SIZE), pager };
}
