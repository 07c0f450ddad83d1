import { html } from 'hono/html';
import { listChanges, MAX_CHANGES } from '../operator/change-log.js';
import { emptyCard, moment, table } from '../views/components.js';
import { formatCount } from '../views/format.js';
import type { Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';

export async function changesPage(view: View): Promise<Page> {
  const { rows, pager } = await paged(view, 'changes', (page) =>
    listChanges(view.sources.redis, page),
  );
  const list = table(rows, ({ at }) => String(at), [
    { title: 'Change', kind: 'wide', cell: ({ message }) => message },
    { title: 'Who', cell: ({ actor }) => actor },
    { title: 'From', cell: ({ via }) => (via === 'command' ? 'Terminal' : 'Dashboard') },
    { title: 'When', kind: 'number', cell: ({ at }) => moment(at) },
  ]);
  const none = emptyCard(
    'Nobody has changed anything',
    'Pauses, switches, settings and retries are recorded here.',
  );
  return {
    title: 'Changes',
    lead: `Who changed what, here or with the operator commands. The latest ${formatCount(MAX_CHANGES)} are kept.`,
    body: [rows.length === 0 ? none : html`<section class="card">${list}</section>`, pager],
  };
}
