import type {
  MergeControls,
  MergeModelProgress,
  MergeProblem,
  MergeStage,
  MergeStatus,
} from '@sluiceway/migration-core';
import { html } from 'hono/html';
import {
  badge,
  type Column,
  card,
  empty,
  emptyCard,
  facts,
  href,
  moment,
  muted,
  table,
} from '../views/components.js';
import { formatCount } from '../views/format.js';
import { button, numberForm } from '../views/forms.js';
import type { Content, Html, Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';
import { stateBadge, type Work, workCard } from '../views/work.js';

const STAGES: [stage: MergeStage, label: string][] = [
  ['serialize', 'Serialize'],
  ['create', 'Create'],
];
const MAX_PROBLEMS = 10_000;

const counts = <Row>(title: string, count: (row: Row) => number): Column<Row> => ({
  title,
  kind: 'number',
  cell: (row) => formatCount(count(row)),
});

function toWork(view: View, status: MergeStatus): Work {
  const { name: id, state, subjects, records, rollout } = status;
  const parallelisms = STAGES.map(([stage, label]) =>
    numberForm(
      view,
      'merge.parallelism',
      { id, stage },
      { label: `${label} parallelism`, value: status.stages[stage].parallelism, min: 0 },
    ),
  );
  return {
    kind: 'merge',
    id,
    title: id,
    subtitle: html`<small>by ${status.subjectTable}</small>`,
    link: href('merges', { id }),
    state,
    percent: status.percent,
    unit: 'Subjects',
    done: subjects.completed,
    total: subjects.total,
    failed: subjects.failed,
    rate: status.rate,
    etaMs: status.etaMs,
    hold: status.hold,
    more: [
      ['Records set aside', formatCount(records.setAside)],
      ['Outside the rollout', formatCount(rollout.excluded)],
    ],
    can: {
      pause: state !== 'paused' && state !== 'cancelled',
      resume: state === 'paused' || state === 'cancelled',
      retry: subjects.failed + records.setAside > 0,
      cancel: state === 'running' || state === 'paused',
    },
    controls: [
      parallelisms,
      numberForm(
        view,
        'merge.rollout',
        { id },
        { label: 'Rollout, %', value: rollout.percent, min: 0, max: 100, isFractional: true },
      ),
    ],
  };
}

function stageTable({ stages }: MergeStatus): Html {
  const rows = STAGES.map(([stage, label]) => ({ label, ...stages[stage] }));
  type Row = (typeof rows)[number];
  return table(rows, ({ label }) => label, [
    {
      title: 'Stage',
      kind: 'wide',
      cell: ({ label, hasWorker, hold }) =>
        html`<strong>${label}</strong> ${!hasWorker && badge('no worker', 'plain')}<small>${hold}</small>`,
    },
    counts<Row>('Pending', (row) => row.pending),
    counts<Row>('In progress', (row) => row.inProgress),
    counts<Row>('Completed', (row) => row.completed),
    counts<Row>('Failed', (row) => row.failed),
  ]);
}

function modelTable(models: MergeModelProgress[]): Html {
  if (models.length === 0)
    return empty('No records yet', 'Tables are listed once they have been read from the source.');
  return table<MergeModelProgress>(models, ({ model }) => model, [
    { title: 'Model', kind: 'wide', cell: ({ model }) => html`<strong>${model}</strong>` },
    counts('Read', (row) => row.total),
    counts('Moved', (row) => row.moved),
    counts('Waiting', (row) => row.waiting),
    counts('Set aside', (row) => row.setAside),
  ]);
}

function problemTable(id: string, problems: MergeProblem[]): Html {
  if (problems.length === 0)
    return empty(
      'Nothing has failed',
      'Failed subjects and records that were set aside are listed here.',
    );
  return table(
    problems,
    ({ kind, subject, model, key }) => JSON.stringify([kind, subject, model, key]),
    [
      {
        title: 'Subject',
        cell: ({ subject }) =>
          subject === undefined
            ? muted('Shared')
            : html`<a href="${href('merges', { id, subject })}">${subject}</a>`,
      },
      {
        title: 'Where',
        cell: ({ stage, model, key }) =>
          model === undefined ? `${stage} stage` : html`${model} <code>${key}</code>`,
      },
      {
        title: 'Reason',
        kind: 'wide',
        cell: ({ reason }) => html`<span class="error">${reason}</span>`,
      },
      { title: 'State', cell: ({ kind }) => stateBadge(kind) },
    ],
  );
}

const lookUpForm = (id: string, subject?: string): Html =>
  html`<form class="search" role="search"><input type="hidden" name="id" value="${id}"><input type="search" name="subject" value="${subject}" placeholder="A subject's id in the source" aria-label="Subject" required><button>Look up</button></form>`;

async function subjectBody(view: View, merge: MergeControls, subject: string): Promise<Content> {
  const id = merge.name;
  const [status, problems] = await Promise.all([
    merge.subject(subject),
    merge.problems({
      subjects: [subject],
      kinds: ['failed', 'set-aside', 'waiting', 'unlinked', 'drift'],
    }),
  ]);
  const canRetry = problems.some(({ kind }) => kind === 'failed' || kind === 'set-aside');
  const summary = facts([
    ...STAGES.map(([stage, label]): [string, Content] => [label, stateBadge(status.stages[stage])]),
    ['In the rollout', status.eligible ? 'Yes' : 'No'],
    ['Consents', status.consents.join(', ') || 'None'],
    ['Requested', moment(status.requestedAt)],
    ['Completed', moment(status.completedAt)],
  ]);
  return [
    lookUpForm(id, subject),
    card(
      html`${subject} ${stateBadge(status.state)}`,
      html`<div class="inside">${summary}</div>`,
      canRetry && button(view, 'Retry', 'merge.retry-subject', { id, subject }),
    ),
    card('Failures', problemTable(id, problems)),
    card('Models', modelTable(status.models)),
  ];
}

async function mergePage(view: View, id: string): Promise<Page> {
  const merge = (await view.sources.merges.open()).merge(id);
  const subject = view.query.get('subject')?.trim();
  if (subject) {
    return {
      title: 'Subject',
      parent: { href: href('merges', { id }), label: id },
      body: await subjectBody(view, merge, subject),
    };
  }
  const [status, models, { rows, pager }] = await Promise.all([
    merge.status(),
    merge.models(),
    paged(view, 'merges', async ({ offset, limit }) =>
      (await merge.problems({ limit: Math.min(offset + limit, MAX_PROBLEMS) })).slice(offset),
    ),
  ]);
  return {
    title: 'Merge',
    parent: { href: href('merges'), label: 'Merges' },
    body: [
      workCard(view, toWork(view, status)),
      card('Subjects', stageTable(status), lookUpForm(id)),
      card('Failures', problemTable(id, rows)),
      pager,
      card('Models', modelTable(models)),
    ],
  };
}

export async function mergesPage(view: View): Promise<Page> {
  const id = view.query.get('id');
  if (id !== null) return mergePage(view, id);
  const merges = await (await view.sources.merges.open()).list();
  const none = emptyCard(
    'No merge has used this ledger',
    html`Start one with <code>sluiceway merge run</code>.`,
  );
  return {
    title: 'Merges',
    lead: 'Open a merge to see its stages and failures, or to look up one subject.',
    body: merges.length === 0 ? none : merges.map((status) => workCard(view, toWork(view, status))),
  };
}
