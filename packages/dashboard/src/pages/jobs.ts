import { checkChoice } from '@sluiceway/core/internal';
import type { EngineStats, JobPage, JobState, StoredJob } from '@sluiceway/jobs';
import { html } from 'hono/html';
import { findJobs, JOB_STATES } from '../operator/find-jobs.js';
import {
  codeBlock,
  empty,
  errorLine,
  facts,
  href,
  moment,
  preview,
  table,
} from '../views/components.js';
import { formatCount } from '../views/format.js';
import { button } from '../views/forms.js';
import type { Content, Html, Page, View } from '../views/page.js';
import { pagerOf } from '../views/paging.js';

type Filter = { state: JobState; queue: string | undefined; search: string | undefined };

const PAGE_SIZE = 25;
/** A search gives what it has found by then, and a link to carry on. */
const SEARCH_BUDGET_MS = 300;

const WORDING: Record<JobState, { time: string; retry?: string; about: string }> = {
  waiting: {
    time: 'Enqueued',
    about: 'Waiting jobs are ready, and run as soon as a worker is free.',
  },
  scheduled: {
    time: 'Due',
    retry: 'Run',
    about: 'Scheduled jobs were put off until a later time.',
  },
  retrying: {
    time: 'Next try',
    retry: 'Retry',
    about: 'Retrying jobs have failed, and will be tried again.',
  },
  parked: {
    time: 'Next check',
    retry: 'Wake',
    about: 'Parked jobs are held back by a limit, a kill switch or a paused batch.',
  },
  dead: {
    time: 'Died',
    retry: 'Retry',
    about: 'Dead jobs have no retries left, and run again only if you retry them.',
  },
};

function tabs(filter: Filter, stats: EngineStats): Html {
  const tab = (state: JobState): Html =>
    html`<a href="${href('jobs', { ...filter, state })}" aria-current="${state === filter.state ? 'page' : 'false'}">${state} <span>${formatCount(stats[state])}</span></a>`;
  return html`<nav class="tabs" aria-label="States">${JOB_STATES.map(tab)}</nav>`;
}

function searchForm({ state, queue, search }: Filter, { queues }: EngineStats): Html {
  const names = new Set([
    ...queues.map(({ name }) => name),
    ...(queue === undefined ? [] : [queue]),
  ]);
  const options = [...names].map(
    (name) => html`<option value="${name}" ${name === queue && 'selected'}>${name}</option>`,
  );
  return html`<form class="search" role="search"><input type="hidden" name="state" value="${state}"><input type="search" name="search" value="${search}" placeholder="Name, id, payload or error" aria-label="Search"><select name="queue" aria-label="Queue"><option value="">All queues</option>${options}</select><button>Search</button></form>`;
}

function bulkButtons(view: View, filter: Filter): Html {
  const { retry } = WORDING[filter.state];
  const which = filter.search || filter.queue ? 'all that match' : 'all';
  return html`<div class="buttons">${retry && button(view, `${retry} ${which}`, 'jobs.retry', filter)}${button(view, `Delete ${which}`, 'jobs.delete', filter, 'danger')}</div>`;
}

function jobDetails({ id, name, payload, error, failures }: StoredJob): Html {
  const summary = html`<strong>${name}</strong>${preview(payload)}${error && errorLine(error)}`;
  const sections: Content = [
    facts([
      ['Id', html`<code>${id}</code>`],
      ['Failed runs', formatCount(failures)],
    ]),
    payload !== undefined && html`<h3>Payload</h3>${codeBlock(JSON.stringify(payload, null, 2))}`,
    error &&
      html`<h3>Error</h3>${codeBlock(error.stack?.includes(error.message) ? error.stack : `${error.name}: ${error.message}\n${error.stack ?? ''}`)}`,
  ];
  return html`<details><summary>${summary}</summary>${sections}</details>`;
}

function jobTable(view: View, { state }: Filter, jobs: StoredJob[]): Html {
  const { time, retry } = WORDING[state];
  return table(jobs, ({ queue, id }) => `${id} ${queue}`, [
    { title: 'Job', kind: 'wide', cell: jobDetails },
    { title: 'Queue', cell: ({ queue }) => queue },
    { title: time, kind: 'number', cell: ({ at }) => moment(at) },
    {
      title: '',
      cell: ({ id, queue, locator }) => [
        retry && button(view, retry, 'job.retry', { id, queue, state, locator }),
        button(view, 'Delete', 'job.delete', { id, queue, state, locator }, 'danger'),
      ],
    },
  ]);
}

function nothingFound(
  { state, queue, search }: Filter,
  { cursor }: JobPage,
  isFirst: boolean,
): Html {
  if (cursor !== undefined) return empty('No match so far', 'There are more jobs to look through.');
  if (!isFirst) return empty('No more jobs', 'This is the end of the list.');
  if (search || queue)
    return empty(
      'No job matches',
      html`Try another state, or <a href="${href('jobs', { state })}">clear the search</a>.`,
    );
  return empty(`No ${state} jobs`, 'Any that come will be listed here.');
}

export async function jobsPage(view: View): Promise<Page> {
  const { query, sources } = view;
  const filter: Filter = {
    state: checkChoice(query.get('state') ?? 'waiting', 'The state', JOB_STATES),
    queue: query.get('queue') || undefined,
    search: query.get('search')?.trim() || undefined,
  };
  const cursor = query.get('cursor') ?? undefined;
  const { admin } = sources.engine;
  const [stats, page] = await Promise.all([
    admin.stats(),
    findJobs(admin, sources.mask, { ...filter, cursor, limit: PAGE_SIZE }, SEARCH_BUDGET_MS),
  ]);
  const mayMatch = page.jobs.length > 0 || page.cursor !== undefined;
  const list =
    page.jobs.length > 0
      ? jobTable(view, filter, page.jobs)
      : nothingFound(filter, page, cursor === undefined);
  return {
    title: 'Jobs',
    lead: WORDING[filter.state].about,
    isStill: true,
    body: [
      tabs(filter, stats),
      html`<section class="card"><header>${searchForm(filter, stats)}${mayMatch && bulkButtons(view, filter)}</header>${list}</section>`,
      pagerOf([
        ['First page', cursor !== undefined && href('jobs', filter)],
        [
          page.jobs.length < PAGE_SIZE ? 'Keep searching' : 'Next',
          page.cursor !== undefined && href('jobs', { ...filter, cursor: page.cursor }),
        ],
      ]),
    ],
  };
}
