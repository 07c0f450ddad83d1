import type { BatchProgress } from '@sluiceway/batch';
import { html } from 'hono/html';
import { card, empty, emptyCard, errorDetails, href, moment, table } from '../views/components.js';
import { formatCount } from '../views/format.js';
import type { Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';
import { type Work, workCard } from '../views/work.js';

const parent = { href: href('batches'), label: 'Batches' };

function toWork(batch: BatchProgress): Work {
  const { id, state, reason } = batch;
  const isGoing = state === 'running' || state === 'filling';
  return {
    ...batch,
    kind: 'batch',
    title: batch.description ?? 'Batch',
    subtitle: html`<code class="preview">${id}</code>`,
    link: href('batches', { id }),
    unit: 'Jobs',
    etaMs: batch.etaMs,
    hold: state === 'paused' ? reason : undefined,
    error: state === 'paused' ? undefined : reason,
    more: [
      ['Pending', formatCount(batch.pending)],
      ['Created', moment(batch.createdAt)],
    ],
    can: {
      pause: isGoing,
      resume: state === 'paused',
      retry: batch.failed > 0 && state !== 'cancelled',
      cancel: isGoing || state === 'paused',
    },
  };
}

async function batchPage(view: View, id: string): Promise<Page> {
  const batch = view.sources.batches.get(id);
  const [progress, { rows, pager }] = await Promise.all([
    batch.progress(),
    paged(view, 'batches', batch.failures),
  ]);
  if (progress === undefined)
    return {
      title: 'Batch',
      parent,
      body: emptyCard('There is no such batch', 'It may have expired.'),
    };
  const failures =
    rows.length === 0
      ? empty('No job has failed', 'Jobs that are dead or were dropped are listed here.')
      : table(rows, (failure) => failure.id, [
          {
            title: 'Job',
            cell: (job) =>
              html`<a href="${href('jobs', { state: 'dead', search: job.id })}">${job.name}</a>`,
          },
          { title: 'Reason', kind: 'wide', cell: ({ error }) => errorDetails(error) },
          { title: 'Failed', kind: 'number', cell: ({ failedAt }) => moment(failedAt) },
        ]);
  return {
    title: 'Batch',
    parent,
    body: [workCard(view, toWork(progress)), card('Failures', failures), pager],
  };
}

export async function batchesPage(view: View): Promise<Page> {
  const id = view.query.get('id');
  if (id !== null) return batchPage(view, id);
  const { rows, pager } = await paged(view, 'batches', view.sources.batches.list);
  const none = emptyCard(
    'No batches',
    html`Groups of jobs made with <code>batches.create()</code> are listed here until they expire.`,
  );
  return {
    title: 'Batches',
    lead: 'Groups of jobs, the latest first.',
    body: [rows.length === 0 ? none : rows.map((batch) => workCard(view, toWork(batch))), pager],
  };
}
