import { toMs } from '@sluiceway/core';
import { checkChoice, checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import type { MergeKey } from '../definition/types.js';
import { subjectIdOf } from '../records/keys.js';
import { BUCKETS, MAX_PARALLELISM, STAGES, updateMerge } from './merges.js';
import { readModelProgress, readProblems, readSubjectStatus } from './progress.js';
import { purgeSubjects } from './purge.js';
import {
  encodeConsents,
  firstStage,
  requestSubjects,
  retrySubjects,
  setAllowed,
} from './requests.js';
import { readStatus } from './status.js';
import type { MergeStore } from './store.js';
import type { MergeControls, MergePurgeOptions, MergeRequestOptions, MergeStage } from './types.js';

export function subjectIdsOf(subjects: readonly MergeKey[]): string[] {
  if (!Array.isArray(subjects)) throw invalidSetting('subjects', subjects, 'use a list of ids');
  return [...new Set(subjects.map(subjectIdOf))];
}

export function controlsOf(name: string, open: () => Promise<MergeStore>): MergeControls {
  const update = async (values: object): Promise<void> => updateMerge(await open(), values);
  return {
    name,
    async request(subjects: readonly MergeKey[], options: MergeRequestOptions = {}): Promise<void> {
      checkOptions(options, 'request', ['consents']);
      const [ids, consents] = [subjectIdsOf(subjects), encodeConsents(options.consents)];
      const store = await open();
      await requestSubjects(store, ids, { stage: await firstStage(store), consents });
    },
    status: async () => readStatus(await open()),
    models: async () => readModelProgress(await open()),
    subject: async (id) => readSubjectStatus(await open(), subjectIdOf(id)),
    problems: async (query = {}) => readProblems(await open(), query),
    pause: () => update({ state: 'paused' }),
    resume: () => update({ state: 'active', started_at: Date.now() }),
    cancel: () => update({ state: 'cancelled' }),
    retry: async (subjects) => retrySubjects(await open(), subjects && subjectIdsOf(subjects)),
    async setParallelism(stage: MergeStage, parallelism: number): Promise<void> {
      checkChoice(stage, 'The stage', STAGES);
      checkInteger(parallelism, 'parallelism', 0, MAX_PARALLELISM);
      await update({ [`${stage}_parallelism`]: parallelism });
    },
    async setRollout(percent: number): Promise<void> {
      if (typeof percent !== 'number' || !(percent >= 0 && percent <= 100)) {
        throw invalidSetting('The rollout', percent, 'use a percentage from 0 to 100');
      }
      await update({ rollout: Math.round((percent * BUCKETS) / 100) });
    },
    allow: async (subjects) => setAllowed(await open(), subjectIdsOf(subjects), true),
    disallow: async (subjects) => setAllowed(await open(), subjectIdsOf(subjects), false),
    async purge(options: MergePurgeOptions = {}): Promise<number> {
      checkOptions(options, 'purge', ['subjects', 'olderThan']);
      const olderThanMs = toMs(options.olderThan ?? 0, 'purge: olderThan');
      const only = options.subjects && subjectIdsOf(options.subjects);
      return purgeSubjects(await open(), olderThanMs, only);
    },
  };
}
