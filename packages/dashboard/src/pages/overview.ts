import type { EngineStats, ProcessInfo } from '@sluiceway/jobs';
import type { KillswitchEntry } from '@sluiceway/killswitch';
import { html } from 'hono/html';
import { JOB_STATES } from '../operator/find-jobs.js';
import { sampleThroughput } from '../throughput.js';
import { throughputChart } from '../views/chart.js';
import {
  badge,
  card,
  empty,
  href,
  moment,
  muted,
  note,
  preview,
  table,
} from '../views/components.js';
import { counted, formatCount, formatSpan, shorten } from '../views/format.js';
import type { Content, Html, Page, View } from '../views/page.js';
import { paged } from '../views/paging.js';
import { queueTable } from './queues.js';

const QUEUES_SHOWN = 8;
const RUNS_SHOWN = 5;

function tiles(stats: EngineStats): Html {
  const tile = (label: string, count: number, link: string): Html =>
    html`<a class="tile ${count > 0 && label}" href="${link}"><span>${label}</span><strong>${formatCount(count)}</strong></a>`;
  const states = JOB_STATES.map((state) => tile(state, stats[state], href('jobs', { state })));
  return html`<div class="tiles">${tile('running', stats.running, '#processes')}${states}</div>`;
}

function switchesNote(switches: KillswitchEntry[]): Content {
  if (switches.length === 0) return undefined;
  const names = shorten(switches.map(({ name, mode }) => `${name} (${mode})`).join(', '), 200);
  const lead =
    switches.length === 1 ? 'A kill switch is on' : `${switches.length} kill switches are on`;
  return note(
    'warn',
    html`<a href="${href('killswitches')}"><strong>${lead}</strong></a>: ${names}`,
  );
}

function runningList(view: View, runs: ProcessInfo['running']): Html {
  const item = (run: ProcessInfo['running'][number]): Html => {
    const stop = href('killswitches', { name: run.name });
    const name = view.readOnly
      ? run.name
      : html`<a href="${stop}" title="Stop jobs of this name">${run.name}</a>`;
    return html`<li><span>${name}</span>${preview(view.sources.mask(run).payload)}${muted(formatSpan(Date.now() - run.startedAt))}</li>`;
  };
  const longestFirst = runs.toSorted((a, b) => a.startedAt - b.startedAt);
  const rest = longestFirst.slice(RUNS_SHOWN);
  // A process can run thousands, so the others are counted by name.
  const counts = new Map<string, number>();
  for (const { name } of rest) counts.set(name, (counts.get(name) ?? 0) + 1);
  const others = [...counts]
    .sort((a, b) => b[1] - a[1])
    .map(([name, count]) => `${count} × ${name}`);
  return html`<ul class="runs">${longestFirst.slice(0, RUNS_SHOWN).map(item)}${rest.length > 0 && html`<li>${muted(`and ${shorten(others.join(', '), 500)}`)}</li>`}</ul>`;
}

function processTable(view: View, processes: ProcessInfo[]): Html {
  if (processes.length === 0) {
    return empty(
      'No worker is running',
      html`Jobs wait until one starts, with <code>sluiceway work</code> or <code>jobs.work()</code>.`,
    );
  }
  return table(processes, ({ id }) => id, [
    {
      title: 'Process',
      cell: ({ hostname, pid, tag, quiet, queues }) =>
        html`<strong>${tag ?? hostname}</strong> ${quiet && badge('quiet', 'warn')}<small>${tag && `${hostname}, `}pid ${pid}</small><small>${shorten(queues.join(', '), 200)}</small>`,
    },
    {
      title: 'Running',
      kind: 'wide',
      cell: ({ running }) => (running.length === 0 ? muted('Idle') : runningList(view, running)),
    },
    {
      title: 'Busy',
      kind: 'number',
      cell: ({ running, concurrency }) => `${running.length} of ${concurrency}`,
    },
    { title: 'Started', kind: 'number', cell: ({ startedAt }) => moment(startedAt) },
  ]);
}

export async function overviewPage(view: View): Promise<Page> {
  const { redis, engine, killswitch } = view.sources;
  const [stats, processes, switches] = await Promise.all([
    engine.admin.stats(),
    engine.admin.processes(),
    killswitch.list(),
  ]);
  const rates = await sampleThroughput(redis, stats);
  // Chosen by backlog but shown by name, so that a row stays under the pointer.
  const busiest = new Set(
    stats.queues.toSorted((a, b) => b.waiting - a.waiting).slice(0, QUEUES_SHOWN),
  );
  const queues = stats.queues.filter((queue) => busiest.has(queue));
  const allQueues =
    stats.queues.length > QUEUES_SHOWN &&
    html`<a href="${href('queues')}">All ${counted(stats.queues.length, 'queue')}</a>`;
  const { rows, pager } = await paged(view, '', async ({ offset, limit }) =>
    processes.slice(offset, offset + limit),
  );
  return {
    title: 'Overview',
    lead: `${counted(stats.processed, 'run')} so far, of which ${formatCount(stats.failed)} failed.`,
    body: [
      switchesNote(switches),
      tiles(stats),
      throughputChart(rates),
      card('Queues', queueTable(view, queues), allQueues),
      card(
        'Processes',
        processTable(view, rows),
        html`<span id="processes" class="muted">${formatCount(processes.length)} alive</span>`,
      ),
      pager,
    ],
  };
}
