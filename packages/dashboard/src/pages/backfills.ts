import type { BackfillStatus } from '@sluiceway/backfill';
import type { Json } from '@sluiceway/jobs';
import { html } from 'hono/html';
import { card, empty, emptyCard, href, moment, preview, table } from '../views/components.js';
import { type NumberField, numberForm } from '../views/forms.js';
import type { Content, Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';
import { type Work, workCard } from '../views/work.js';

function controlsOf(view: View, { id, settings }: BackfillStatus): Content {
  const fields: Record<string, NumberField> = {
    parallelism: { label: 'Parallelism', value: settings.parallelism, min: 1 },
    batchSize: { label: 'Batch size', value: settings.batchSize, min: 1 },
    rowsPerSecond: {
      label: 'Rows a second',
      value: settings.rowsPerSecond || undefined,
      min: 0,
      isFractional: true,
      whenEmpty: 'No limit',
    },
    pause: { label: 'Rest after a batch, ms', value: settings.pauseMs, min: 0 },
  };
  return Object.entries(fields).map(([setting, field]) =>
    numberForm(view, 'backfill.set', { id, setting }, field),
  );
}

function toWork(view: View, status: BackfillStatus): Work {
  const { id, name, state, fraction, hold } = status;
  const { payload } = view.sources.mask({
    name,
    payload: (status.params ?? undefined) as Json | undefined,
  });
  return {
    ...status,
    kind: 'backfill',
    title: name,
    subtitle: preview(payload),
    link: href('backfills', { id }),
    percent: fraction === undefined ? undefined : fraction * 100,
    unit: 'Rows',
    done: status.processed,
    rate: status.rowsPerSecond,
    hold: hold && `${hold.signal}: ${hold.detail}`,
    more: [
      ['Started', moment(status.startedAt)],
      status.endedAt ? ['Ended', moment(status.endedAt)] : ['Last active', moment(status.activeAt)],
    ],
    can: {
      pause: state === 'running',
      resume: state === 'paused' || (state === 'failed' && fraction !== 1),
      retry: status.failed > 0 || state === 'cancelled',
      cancel: state !== 'completed' && state !== 'cancelled',
    },
    controls: state !== 'completed' && controlsOf(view, status),
  };
}

async function backfillPage(view: View, id: string): Promise<Page> {
  const admin = await view.sources.backfills.open();
  const status = await admin.status(id);
  const { rows, pager } = await paged(view, 'backfills', (page) => admin.failedRows(id, page));
  const failures =
    rows.length === 0
      ? empty('No row has failed', 'Rows that were set aside are listed here.')
      : table(rows, ({ key }) => key, [
          { title: 'Row', cell: ({ key }) => html`<code>${key}</code>` },
          {
            title: 'Reason',
            kind: 'wide',
            cell: ({ error }) => html`<span class="error">${error}</span>`,
          },
          { title: 'Failed', kind: 'number', cell: ({ failedAt }) => moment(failedAt) },
        ]);
  return {
    title: 'Backfill',
    parent: { href: href('backfills'), label: 'Backfills' },
    body: [workCard(view, toWork(view, status)), card('Failures', failures), pager],
  };
}

export async function backfillsPage(view: View): Promise<Page> {
  const id = view.query.get('id');
  if (id !== null) return backfillPage(view, id);
  const all = await (await view.sources.backfills.open()).list();
  const isOver = ({ state }: BackfillStatus): number => Number(state === 'completed');
  all.sort((a, b) => isOver(a) - isOver(b) || b.startedAt - a.startedAt);
  const { rows, pager } = await paged(view, 'backfills', async ({ offset, limit }) =>
    all.slice(offset, offset + limit),
  );
  const none = emptyCard(
    'No backfill has been started',
    html`Start one in this database with <code>sluiceway backfill run</code>.`,
  );
  return {
    title: 'Backfills',
    lead: 'Walks over large tables. A change reaches the workers within one batch.',
    body: [
      rows.length === 0 ? none : rows.map((status) => workCard(view, toWork(view, status))),
      pager,
    ],
  };
}
