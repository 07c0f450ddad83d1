import { checkChoice, checkName, invalidSetting, quote } from '@sluiceway/core/internal';
import type { JobHandle, JobState } from '@sluiceway/jobs';
import type { KillswitchMode } from '@sluiceway/killswitch';
import type { LimitKind } from '@sluiceway/throttle';
import { JOB_STATES, type JobFilter } from '../operator/find-jobs.js';
import { describeFilter } from '../operator/operator.js';
import { parseSetting } from '../operator/parse-setting.js';
import type { Action, Question } from './action.js';
import type { Form } from './fields.js';

const stateOf = (form: Form): JobState => checkChoice(form.text('state'), 'The state', JOB_STATES);

function handleOf(form: Form): JobHandle {
  const [id, queue] = [form.text('id'), checkName(form.text('queue'), 'The queue')];
  return { id, queue, state: stateOf(form), locator: form.optional('locator') };
}

function filterOf(form: Form): JobFilter {
  return { state: stateOf(form), queue: form.optional('queue'), search: form.optional('search') };
}

const everyMatch = (form: Form): string =>
  `every ${stateOf(form)} job${describeFilter(filterOf(form))}`;

function askAboutMode(form: Form): Question | undefined {
  const name = quote(form.text('name').trim());
  if (form.text('mode') === 'blackhole') {
    return {
      question: `Drop every ${name} job?`,
      consequence: 'Queued jobs and new ones are thrown away unrun, and cannot be brought back.',
      answer: 'Drop the jobs',
    };
  }
  if (form.text('mode') !== 'dead') return undefined;
  return {
    question: `Send every ${name} job to the dead set?`,
    consequence: 'They run only if you retry them, and a full dead set drops its oldest jobs.',
    answer: 'Send them there',
  };
}

/** The forms of queues, jobs, kill switches and limits. */
export const CONTROL_ACTIONS: Record<string, Action> = {
  'queue.pause': { run: (form, { operator }) => operator.pauseQueue(form.text('queue')) },
  'queue.resume': { run: (form, { operator }) => operator.resumeQueue(form.text('queue')) },
  'job.retry': { run: (form, { operator }) => operator.changeJob('retry', handleOf(form)) },
  'job.delete': {
    ask: (form) => ({
      question: `Delete job ${quote(form.text('id'))}?`,
      consequence: 'It will not run, and cannot be brought back.',
      answer: 'Delete the job',
    }),
    run: (form, { operator }) => operator.changeJob('delete', handleOf(form)),
  },
  'jobs.retry': {
    ask: (form) => ({
      question: `Run ${everyMatch(form)} now?`,
      consequence: 'This goes for all pages, and they all become ready at once.',
      answer: 'Run them',
    }),
    run: (form, { operator }) => operator.changeJobs('retry', filterOf(form)),
  },
  'jobs.delete': {
    ask: (form) => ({
      question: `Delete ${everyMatch(form)}?`,
      consequence: 'This goes for all pages, and they cannot be brought back.',
      answer: 'Delete them',
    }),
    run: (form, { operator }) => operator.changeJobs('delete', filterOf(form)),
  },
  'killswitch.set': {
    ask: askAboutMode,
    run: (form, { operator }) =>
      operator.setKillswitch(form.text('name').trim(), form.text('mode') as KillswitchMode, {
        reason: form.optional('reason'),
        ttl: form.optional('ttl'),
        abort: form.text('abort') === 'on',
      }),
  },
  'killswitch.clear': { run: (form, { operator }) => operator.clearKillswitch(form.text('name')) },
  'setting.set': {
    run(form, { operator }) {
      const value = form.text('value');
      if (value === '') throw invalidSetting('The value', value, 'type one, or "" for empty text');
      return operator.setSetting(form.text('name'), parseSetting(value));
    },
  },
  'setting.unset': { run: (form, { operator }) => operator.unsetSetting(form.text('name')) },
  'limit.free': {
    ask: () => ({
      question: 'Free this slot?',
      consequence: 'If its holder is alive, the limit is exceeded until that holder notices.',
      answer: 'Free the slot',
    }),
    run: (form, { operator }) =>
      operator.freeHolder(
        { kind: form.text('kind') as LimitKind, name: form.text('name'), key: form.text('key') },
        form.text('holder'),
      ),
  },
};
