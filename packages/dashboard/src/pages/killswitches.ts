import type { KillswitchEntry, KillswitchMode } from '@sluiceway/killswitch';
import { html } from 'hono/html';
import { badge, card, empty, moment, muted, table } from '../views/components.js';
import { button, form } from '../views/forms.js';
import type { Content, Html, Page, View } from '../views/page.js';

const MODES: [mode: KillswitchMode, label: string, effect: string][] = [
  ['hold', 'Hold', 'Jobs wait, and run once the switch is cleared. Nothing is lost.'],
  ['dead', 'Dead', 'Jobs go to the dead set unrun, where you can retry them.'],
  ['blackhole', 'Blackhole', 'Jobs are dropped, and cannot be brought back.'],
];

function setForm(view: View, known: string[]): Content {
  const name = view.query.get('name');
  const modes = MODES.map(
    ([mode, label, effect]) =>
      html`<label class="choice"><input type="radio" name="mode" value="${mode}" ${mode === 'hold' && 'checked'}><span><strong>${label}</strong><small>${effect}</small></span></label>`,
  );
  const fields = html`<div class="row">
<label class="field"><span>Job name, or a pattern with *</span><input name="name" list="known-jobs" value="${name}" required maxlength="255" autocomplete="off" autocapitalize="off" spellcheck="false"></label>
<label class="field"><span>Reason</span><input name="reason" maxlength="1000" placeholder="For whoever looks next" autocomplete="off"></label>
<label class="field"><span>Expires after</span><input name="ttl" list="expiries" placeholder="Never, or such as 30m" autocomplete="off" autocapitalize="off"></label>
</div>
<datalist id="known-jobs">${known.map((job) => html`<option value="${job}"></option>`)}</datalist>
<datalist id="expiries">${['15m', '1h', '4h', '1d'].map((ttl) => html`<option value="${ttl}"></option>`)}</datalist>
<fieldset class="row"><legend class="unseen">Mode</legend>${modes}</fieldset>
<div class="submit"><label><input type="checkbox" name="abort"> Also abort jobs that are running</label><button class="primary">Set kill switch</button></div>`;
  const setting = form(view, 'killswitch.set', {}, fields, 'inside');
  return setting && card('Stop a job', setting);
}

function switchTable(view: View, switches: KillswitchEntry[]): Html {
  if (switches.length === 0) return empty('No kill switch is on', 'Every job is free to run.');
  return table(switches, ({ name, mode }) => `${mode} ${name}`, [
    { title: 'Job', cell: ({ name }) => html`<strong>${name}</strong>` },
    {
      title: 'Mode',
      cell: ({ mode, abort }) =>
        html`${badge(mode, mode === 'hold' ? 'warn' : 'bad')}${abort && html`<small>aborts running jobs</small>`}`,
    },
    { title: 'Reason', kind: 'wide', cell: ({ reason }) => reason ?? muted('None given') },
    {
      title: 'Set',
      cell: ({ setAt, author, source }) =>
        html`${moment(setAt)}<small>${source === 'ruby' ? 'from Ruby' : author && `by ${author}`}</small>`,
    },
    {
      title: 'Expires',
      cell: ({ expiresAt }) => (expiresAt === undefined ? muted('Never') : moment(expiresAt)),
    },
    { title: '', cell: ({ name }) => button(view, 'Clear', 'killswitch.clear', { name }) },
  ]);
}

export async function killswitchesPage(view: View): Promise<Page> {
  const { killswitch } = view.sources;
  const [switches, known] = await Promise.all([killswitch.list(), killswitch.knownJobs()]);
  return {
    title: 'Kill switches',
    lead: 'A switch stops one type of job on every host within a second.',
    body: [setForm(view, known), card('Switches that are on', switchTable(view, switches))],
  };
}
