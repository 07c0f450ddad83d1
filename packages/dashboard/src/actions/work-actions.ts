import type { BackfillSettings } from '@sluiceway/backfill';
import { chainedRun } from '@sluiceway/chained-job';
import { checkChoice, quote } from '@sluiceway/core/internal';
import type { MergeStage } from '@sluiceway/migration-core';
import type { Sources } from '../sources.js';
import { counted } from '../views/format.js';
import type { Action } from './action.js';
import type { Form } from './fields.js';

/** What batches, chained runs, backfills and merges have in common. False means that it has ended. */
interface Steerable {
  pause(): Promise<unknown>;
  resume(): Promise<unknown>;
  cancel(): Promise<unknown>;
  retry(): Promise<number>;
}

interface Kind {
  noun: string;
  /** What `retry` counts. */
  unit: string;
  cancelling: string;
  open(sources: Sources, id: string): Promise<Steerable>;
}

const KINDS = {
  batch: {
    noun: 'batch',
    unit: 'job',
    cancelling: 'Its jobs that have not started are dropped, and cannot be brought back.',
    async open({ batches, engine }, id) {
      const batch = batches.get(id);
      return { ...batch, retry: () => batch.retryFailed(engine) };
    },
  },
  chain: {
    noun: 'chained run',
    unit: 'item',
    cancelling: 'The run is deleted with its remaining items, and cannot be brought back.',
    async open({ redis }, id) {
      const run = chainedRun(redis, id);
      return { ...run, retry: run.retryFailed };
    },
  },
  backfill: {
    noun: 'backfill',
    unit: 'row',
    cancelling: 'Rows that are done stay done. Retry carries on from where it stopped.',
    async open({ backfills }, id) {
      const admin = await backfills.open();
      return {
        pause: () => admin.pause(id),
        resume: () => admin.resume(id),
        cancel: () => admin.cancel(id),
        async retry(): Promise<number> {
          const { failed } = await admin.status(id);
          await admin.retry(id);
          return failed;
        },
      };
    },
  },
  merge: {
    noun: 'merge',
    unit: 'subject',
    cancelling: 'What has moved stays, and requests are kept for when it is resumed.',
    open: async ({ merges }, id) => (await merges.open()).merge(id),
  },
} satisfies Record<string, Kind>;

export type WorkKind = keyof typeof KINDS;

/** `change` gives what it did, as the start of a sentence, or false if the work has ended. */
function steering(
  kind: WorkKind,
  change: (id: string, form: Form, sources: Sources) => Promise<string | false>,
): Action {
  return {
    async run(form, { sources, operator }) {
      const [id, action] = [form.text('id'), form.text('do')];
      const named = `${KINDS[kind].noun} ${quote(id)}`;
      const did = await change(id, form, sources);
      const message = did === false ? `The ${named} has ended.` : `${did} ${named}.`;
      return operator.record({ action, changed: did !== false, message });
    },
  };
}

function commonActions(kind: WorkKind): Record<string, Action> {
  const { noun, unit, cancelling, open }: Kind = KINDS[kind];
  const verb = (method: 'pause' | 'resume' | 'cancel', past: string): Action =>
    steering(
      kind,
      async (id, _form, sources) => (await (await open(sources, id))[method]()) !== false && past,
    );
  return {
    [`${kind}.pause`]: verb('pause', 'Paused'),
    [`${kind}.resume`]: verb('resume', 'Resumed'),
    [`${kind}.cancel`]: {
      ...verb('cancel', 'Cancelled'),
      ask: (form) => ({
        question: `Cancel ${noun} ${quote(form.text('id'))}?`,
        consequence: cancelling,
        answer: `Cancel the ${noun}`,
      }),
    },
    [`${kind}.retry`]: steering(kind, async (id, _form, sources) => {
      const count = await (await open(sources, id)).retry();
      return count === 0 ? 'Retried' : `Retried ${counted(count, `failed ${unit}`)} of`;
    }),
  };
}

/** One at a time, since each outranks the definition's for the rest of the run. */
function backfillSettingOf(form: Form): BackfillSettings {
  const names = ['parallelism', 'batchSize', 'rowsPerSecond', 'pause'] as const;
  const name = checkChoice(form.text('setting'), 'The setting', names);
  if (name === 'rowsPerSecond' && form.text('value') === '') return { rowsPerSecond: false };
  return { [name]: form.number('value') };
}

/** The forms of batches, chained jobs, backfills and merges. */
export const WORK_ACTIONS: Record<string, Action> = {
  ...commonActions('batch'),
  ...commonActions('chain'),
  ...commonActions('backfill'),
  ...commonActions('merge'),
  'chain.parallelism': steering('chain', async (id, form, { redis }) => {
    const value = form.text('value') === '' ? undefined : form.number('value');
    const isSet = await chainedRun(redis, id).setParallelism(value);
    return isSet && `Set the parallelism to ${value ?? "the definition's"} for`;
  }),
  'backfill.set': steering('backfill', async (id, form, { backfills }) => {
    await (await backfills.open()).set(id, backfillSettingOf(form));
    return `Set ${form.text('setting')} to ${form.optional('value') ?? 'no limit'} for`;
  }),
  'merge.parallelism': steering('merge', async (id, form, { merges }) => {
    const [stage, value] = [form.text('stage') as MergeStage, form.number('value')];
    await (await merges.open()).merge(id).setParallelism(stage, value);
    return `Set the ${stage} stage's parallelism to ${value} for`;
  }),
  'merge.rollout': steering('merge', async (id, form, { merges }) => {
    await (await merges.open()).merge(id).setRollout(form.number('value'));
    return `Set the rollout to ${form.number('value')}% for`;
  }),
  'merge.retry-subject': steering('merge', async (id, form, { merges }) => {
    await (await merges.open()).merge(id).retry([form.text('subject')]);
    return `Retried subject ${quote(form.text('subject'))} of`;
  }),
};
