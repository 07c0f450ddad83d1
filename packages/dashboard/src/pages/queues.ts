import type { QueueStats } from '@sluiceway/jobs';
import { html } from 'hono/html';
import { badge, empty, href, table } from '../views/components.js';
import { counted, formatCount, formatSpan } from '../views/format.js';
import { button } from '../views/forms.js';
import type { Html, Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';

export function queueTable(view: View, queues: QueueStats[]): Html {
  if (queues.length === 0) {
    return empty(
      'No queues yet',
      'A queue appears with its first job. If you expected some, check the Redis address, the namespace and the engine.',
    );
  }
  const longest = Math.max(1, ...queues.map(({ waiting }) => waiting));
  return table(queues, ({ name }) => name, [
    {
      title: 'Queue',
      cell: ({ name, paused }) =>
        html`<a href="${href('jobs', { state: 'waiting', queue: name })}">${name}</a> ${paused && badge('paused', 'warn')}`,
    },
    {
      title: 'Backlog',
      kind: 'wide',
      cell: ({ name, waiting, paused }) =>
        html`<div class="progress ${paused ? 'warn' : 'busy'}"><progress max="${longest}" value="${waiting}" aria-label="Backlog of ${name}"></progress></div>`,
    },
    { title: 'Waiting', kind: 'number', cell: ({ waiting }) => formatCount(waiting) },
    { title: 'Latency', kind: 'number', cell: ({ latencyMs }) => formatSpan(latencyMs) },
    {
      title: '',
      cell: ({ name: queue, paused }) =>
        paused
          ? button(view, 'Resume', 'queue.resume', { queue }, 'primary')
          : button(view, 'Pause', 'queue.pause', { queue }),
    },
  ]);
}

export async function queuesPage(view: View): Promise<Page> {
  const { queues, waiting } = await view.sources.engine.admin.stats();
  const { rows, pager } = await paged(view, 'queues', async ({ offset, limit }) =>
    queues.slice(offset, offset + limit),
  );
  return {
    title: 'Queues',
    lead: `${counted(waiting, 'job')} waiting in ${counted(queues.length, 'queue')}. A paused queue still takes new jobs, but no worker fetches from it.`,
    body: [html`<section class="card">${queueTable(view, rows)}</section>`, pager],
  };
}
