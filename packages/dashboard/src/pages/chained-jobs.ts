import { type ChainedRunProgress, chainedRun, listChainedRuns } from '@sluiceway/chained-job';
import { html } from 'hono/html';
import {
  card,
  empty,
  emptyCard,
  errorDetails,
  href,
  moment,
  preview,
  table,
} from '../views/components.js';
import { formatCount } from '../views/format.js';
import { numberForm } from '../views/forms.js';
import type { Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';
import { type Work, workCard } from '../views/work.js';

const PATH = 'chained-jobs';
const parent = { href: href(PATH), label: 'Chained jobs' };

function toWork(view: View, run: ChainedRunProgress): Work {
  const { id, state, parallelism: value } = run;
  const work: Work = {
    ...run,
    kind: 'chain',
    title: run.name,
    subtitle: preview(view.sources.mask(run).payload),
    link: href(PATH, { id }),
    unit: 'Items',
    etaMs: run.etaMs,
    hold: run.reason,
    more: [
      ['Chains', formatCount(run.chains)],
      ['Started', moment(run.startedAt)],
    ],
    can: {
      pause: state === 'running' || state === 'listing',
      resume: state === 'paused' || run.stoppedChains > 0,
      retry: run.failed > 0,
      cancel: true,
    },
    controls:
      state !== 'completed' &&
      numberForm(
        view,
        'chain.parallelism',
        { id },
        { label: 'Parallelism', value, min: 0, whenEmpty: 'Default' },
      ),
  };
  if (!/^merge:.+:(serialize|create)$/.test(run.name)) return work;
  // A change here would outrank the merge's own settings, and its page would not show it.
  const subtitle = html`<small>A stage of a merge, which is steered as a whole.</small>`;
  const can = { ...work.can, pause: false, cancel: false };
  return { ...work, subtitle, can, controls: undefined };
}

async function runPage(view: View, id: string): Promise<Page> {
  const run = chainedRun(view.sources.redis, id);
  const [progress, { rows, pager }] = await Promise.all([
    run.progress(),
    paged(view, PATH, run.failures),
  ]);
  const title = 'Chained job';
  if (progress === undefined) {
    return {
      title,
      parent,
      body: emptyCard(
        'This run has ended',
        'A run is deleted when it ends cleanly, is cancelled or expires.',
      ),
    };
  }
  const masked = rows.map((row, place) =>
    view.sources.mask({ ...row, place, name: progress.name, payload: row.item }),
  );
  const failures =
    rows.length === 0
      ? empty('No item has failed', 'Items that were set aside are listed here.')
      : table(masked, ({ place }) => String(place), [
          { title: 'Item', cell: ({ payload }) => preview(payload) },
          { title: 'Reason', kind: 'wide', cell: ({ error }) => errorDetails(error) },
          { title: 'Attempts', kind: 'number', cell: ({ attempts }) => formatCount(attempts) },
          { title: 'Failed', kind: 'number', cell: ({ failedAt }) => moment(failedAt) },
        ]);
  return {
    title,
    parent,
    body: [workCard(view, toWork(view, progress)), card('Failures', failures), pager],
  };
}

export async function chainedJobsPage(view: View): Promise<Page> {
  const id = view.query.get('id');
  if (id !== null) return runPage(view, id);
  const { rows, pager } = await paged(view, PATH, (page) =>
    listChainedRuns(view.sources.redis, page),
  );
  const none = emptyCard(
    'No chained job is running',
    'A run is listed from its start until it ends cleanly.',
  );
  return {
    title: 'Chained jobs',
    lead: 'Lists of items that a few chains work off, the latest first.',
    body: [rows.length === 0 ? none : rows.map((run) => workCard(view, toWork(view, run))), pager],
  };
}
