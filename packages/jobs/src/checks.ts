import { toMs } from '@sluiceway/core';
import {
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  invalidSetting,
} from '@sluiceway/core/internal';
import type { Backoff, JobHooks } from './job-definition.js';
import type { Middleware } from './middleware.js';

const MAX_PRIORITY = 1_000_000;
const HOOKS = ['before', 'around', 'after'].flatMap((when) => [`${when}Enqueue`, `${when}Perform`]);

interface SharedSettings {
  retry?: number | false;
  backoff?: Backoff;
  queuePrefix?: string | false;
  queueDelimiter?: string;
  use?: readonly Middleware<never>[];
  hooks?: JobHooks<never>;
  onDeath?: unknown;
}

export function checkPriority(value: unknown, setting: string): number {
  return checkInteger(value, setting, 0, MAX_PRIORITY);
}

export function checkList(value: unknown, setting: string): void {
  if (value !== undefined && !Array.isArray(value)) {
    throw invalidSetting(setting, value, 'use an array');
  }
}

/** Checks the settings that a job, a rule, `createJobs` and a worker have in common. */
export function checkSharedSettings(settings: SharedSettings, owner: string): void {
  const { retry, backoff, queuePrefix, queueDelimiter, use, hooks, onDeath } = settings;
  if (retry !== undefined && retry !== false) checkInteger(retry, `${owner}: retry`, 0);
  if (backoff !== undefined && typeof backoff !== 'function') toMs(backoff, `${owner}: backoff`);
  if (queuePrefix) checkName(queuePrefix, `${owner}: queuePrefix`);
  if (queueDelimiter) checkName(queueDelimiter, `${owner}: queueDelimiter`);
  if (onDeath !== undefined) checkFunction(onDeath, `${owner}: onDeath`);
  checkList(use, `${owner}: use`);
  for (const [index, layer] of (use ?? []).entries()) {
    if (layer?.enqueue || layer?.perform || layer?.settle || layer?.start) continue;
    const fix =
      "use an object with enqueue, perform, settle or start, such as a control's `middleware`";
    throw invalidSetting(`${owner}: use[${index}]`, layer, fix);
  }
  if (hooks === undefined) return;
  checkOptions(hooks, `${owner}: hooks`, HOOKS);
  for (const [name, hook] of Object.entries(hooks)) {
    if (hook !== undefined) checkFunction(hook, `${owner}: hooks.${name}`);
  }
}
