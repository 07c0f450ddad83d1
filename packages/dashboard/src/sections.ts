import { listChainedRuns } from '@sluiceway/chained-job';
import { withDeadline } from '@sluiceway/core/internal';
import { listLimits } from '@sluiceway/throttle';
import { backfillsPage } from './pages/backfills.js';
import { batchesPage } from './pages/batches.js';
import { chainedJobsPage } from './pages/chained-jobs.js';
import { changesPage } from './pages/changes.js';
import { jobsPage } from './pages/jobs.js';
import { killswitchesPage } from './pages/killswitches.js';
import { limitsPage } from './pages/limits.js';
import { mergesPage } from './pages/merges.js';
import { overviewPage } from './pages/overview.js';
import { queuesPage } from './pages/queues.js';
import type { Sources } from './sources.js';
import type { Page, View } from './views/page.js';

export interface Section {
  path: string;
  label: string;
  /** An SVG path on a grid of 24. */
  icon: string;
  render(view: View): Promise<Page>;
  /** Whether its package has left any trace. Default: it is always shown. */
  isInUse?(sources: Sources): Promise<boolean>;
}

async function anyOf(...lists: Promise<object>[]): Promise<boolean> {
  return (await Promise.all(lists)).some((list) => Object.keys(list).length > 0);
}

export const SECTIONS: Section[] = [
  { path: '', label: 'Overview', icon: 'M3 12h4l3-7 4 14 3-7h4', render: overviewPage },
  { path: 'queues', label: 'Queues', icon: 'M4 6h16M4 12h12M4 18h7', render: queuesPage },
  { path: 'jobs', label: 'Jobs', icon: 'M4 8h16v11H4zM9 8V5h6v3M4 13h16', render: jobsPage },
  {
    path: 'killswitches',
    label: 'Kill switches',
    icon: 'M12 3v9M7 6.5a8 8 0 1 0 10 0',
    render: killswitchesPage,
    isInUse: ({ killswitch }) => anyOf(killswitch.knownJobs(), killswitch.list()),
  },
  {
    path: 'limits',
    label: 'Limits',
    icon: 'M5 19a9 9 0 1 1 14 0M12 14l4-5',
    render: limitsPage,
    isInUse: ({ redis, settings }) => anyOf(listLimits(redis, { count: 1 }), settings.list()),
  },
  {
    path: 'batches',
    label: 'Batches',
    icon: 'M4 4h6v6H4zM14 4h6v6h-6zM4 14h6v6H4zM14 14h6v6h-6z',
    render: batchesPage,
    isInUse: ({ batches }) => anyOf(batches.list({ limit: 5 })),
  },
  {
    path: 'chained-jobs',
    label: 'Chained jobs',
    icon: 'M10 7H7a5 5 0 0 0 0 10h3M14 7h3a5 5 0 0 1 0 10h-3M8 12h8',
    render: chainedJobsPage,
    isInUse: ({ redis }) => anyOf(listChainedRuns(redis, { limit: 5 })),
  },
  {
    path: 'backfills',
    label: 'Backfills',
    icon: 'M4 6c0-4 16-4 16 0v12c0 4-16 4-16 0zM4 6c0 4 16 4 16 0M4 12c0 4 16 4 16 0',
    render: backfillsPage,
    isInUse: async ({ backfills }) => backfills.isNamed,
  },
  {
    path: 'merges',
    label: 'Merges',
    icon: 'M3 6h4l6 6-6 6H3M13 12h8M17 8l4 4-4 4',
    render: mergesPage,
    isInUse: async ({ merges }) => merges.isNamed,
  },
  {
    path: 'changes',
    label: 'Changes',
    icon: 'M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 7v5l3 2',
    render: changesPage,
  },
];

/** While Redis is away, the pages that read SQL wait no longer than this for their menu. */
const PROBE_DEADLINE_MS = 1_000;

/** The sections in use. One that has been seen stays, so that the menu holds still. */
export function createNavigation(sources: Sources): () => Promise<Section[]> {
  const unseen = new Set(SECTIONS.filter(({ isInUse }) => isInUse !== undefined));
  async function probe(section: Section): Promise<void> {
    if (await section.isInUse?.(sources)) unseen.delete(section);
  }
  return async () => {
    await withDeadline(Promise.allSettled([...unseen].map(probe)), PROBE_DEADLINE_MS, () => {});
    return SECTIONS.filter((section) => !unseen.has(section));
  };
}
