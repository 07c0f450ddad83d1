import type { SettingValue } from '@sluiceway/redis';
import {
  type LimitKind,
  type LimitRef,
  type LimitStatus,
  listLimitHolders,
  listLimits,
} from '@sluiceway/throttle';
import { html } from 'hono/html';
import { parseSetting } from '../operator/parse-setting.js';
import { card, empty, emptyCard, href, moment, muted, table } from '../views/components.js';
import { formatCount, formatSpan } from '../views/format.js';
import { button, form, numberForm } from '../views/forms.js';
import type { Content, Html, Page, View } from '../views/page.js';

type Stored = Record<string, SettingValue>;

function limitControl(view: View, status: LimitStatus, stored: Stored): Content {
  const control = (name: string | undefined, applied: number | undefined, min: number): Content => {
    if (name === undefined) return undefined;
    // What was just stored shows at once, though the line takes it up only at its next sweep.
    const value = typeof stored[name] === 'number' ? stored[name] : applied;
    return numberForm(view, 'setting.set', { name }, { label: name, value, min });
  };
  const { limitSetting, periodSetting, limit, periodMs } = status;
  if (limitSetting === undefined && periodSetting === undefined) return muted('Set in code');
  return [control(limitSetting, limit, 0), control(periodSetting, periodMs, 1)];
}

function limitTable(view: View, limits: LimitStatus[], stored: Stored): Html {
  if (limits.length === 0) {
    return empty(
      'No job is waiting for a limit',
      'When a limit is full, the keys with the most parked jobs are listed here.',
    );
  }
  return table(limits, ({ kind, name, key }) => JSON.stringify([kind, name, key]), [
    {
      title: 'Limit',
      cell: ({ name, kind }) => html`<strong>${name}</strong><small>${kind}</small>`,
    },
    { title: 'Key', cell: ({ key }) => (key === '' ? muted('None') : html`<code>${key}</code>`) },
    { title: 'Parked', kind: 'number', cell: ({ parked }) => formatCount(parked) },
    {
      title: 'In use',
      kind: 'number',
      cell: ({ used, limit, periodMs }) =>
        `${formatCount(used)} of ${formatCount(limit)}${periodMs === undefined ? '' : ` per ${formatSpan(periodMs)}`}`,
    },
    { title: 'Live setting', cell: (status) => limitControl(view, status, stored) },
    {
      title: '',
      cell: ({ kind, name, key, periodMs }) =>
        periodMs === undefined &&
        html`<a class="button" href="${href('limits', { kind, name, key })}">Holders</a>`,
    },
  ]);
}

/** As it would be typed: text that looks like something else is in quotes. */
const typed = (value: SettingValue): string =>
  typeof value === 'string' && /^.+$/.test(value) && parseSetting(value) === value
    ? value
    : JSON.stringify(value);

function settingsCard(view: View, stored: Stored): Html {
  const entries = Object.entries(stored).sort(([a], [b]) => a.localeCompare(b, 'en'));
  const valueForm = ([name, value]: [string, SettingValue]): Content =>
    form(
      view,
      'setting.set',
      { name },
      html`<input name="value" value="${typed(value)}" aria-label="Value of ${name}" required autocomplete="off"><button>Set</button>`,
    ) ?? html`<code>${typed(value)}</code>`;
  const list =
    entries.length === 0
      ? empty('No live setting is set', 'Each has the value that its code falls back on.')
      : table(entries, ([name]) => name, [
          { title: 'Name', kind: 'wide', cell: ([name]) => html`<strong>${name}</strong>` },
          { title: 'Value', cell: valueForm },
          { title: '', cell: ([name]) => button(view, 'Unset', 'setting.unset', { name }) },
        ]);
  const fields = html`<label class="field"><span>Name</span><input name="name" required maxlength="255" autocomplete="off" autocapitalize="off"></label><label class="field"><span>Value</span><input name="value" required autocomplete="off"></label><button>Add setting</button>`;
  return card('Live settings', [list, form(view, 'setting.set', {}, fields, 'controls')]);
}

async function holdersPage(view: View, limit: LimitRef): Promise<Page> {
  const holders = await listLimitHolders(view.sources.redis, limit);
  // By id, since each renewal changes the order in which they lapse.
  const rows = holders.sort((a, b) => a.id.localeCompare(b.id, 'en'));
  const list = table(rows, ({ id }) => id, [
    {
      title: 'Holder',
      kind: 'wide',
      cell: ({ job, process }) =>
        job
          ? html`Job <code>${job.id}</code><small>in queue ${job.queue}</small>`
          : html`Process <code>${process}</code>`,
    },
    { title: 'Lapses unless renewed', kind: 'number', cell: ({ expiresAt }) => moment(expiresAt) },
    {
      title: '',
      cell: ({ id }) => button(view, 'Free', 'limit.free', { ...limit, holder: id }, 'danger'),
    },
  ]);
  return {
    title: limit.name,
    parent: { href: href('limits'), label: 'Limits' },
    lead: html`Who holds its slots${limit.key !== '' && html` for <code>${limit.key}</code>`}. A dead holder's slot lapses by itself.`,
    body:
      rows.length === 0
        ? emptyCard('Nobody holds a slot', 'Holders are listed here while they run.')
        : card('Holders', list),
  };
}

export async function limitsPage(view: View): Promise<Page> {
  const { query, sources } = view;
  const name = query.get('name');
  if (name !== null)
    return holdersPage(view, {
      kind: query.get('kind') as LimitKind,
      name,
      key: query.get('key') ?? '',
    });
  const [limits, stored] = await Promise.all([listLimits(sources.redis), sources.settings.list()]);
  return {
    title: 'Limits',
    lead: 'Jobs that meet a full limit are parked under its key. A live setting applies to all keys, on every host.',
    body: [card('Most parked jobs', limitTable(view, limits, stored)), settingsCard(view, stored)],
  };
}
