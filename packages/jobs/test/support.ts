import { createLogger } from '@sluiceway/core';
import { nextEvents } from '@sluiceway/harness';
import { createJobs, jobEvents, memoryEngine } from '@sluiceway/jobs';
import { onTestFinished } from 'vitest';

export function openJobs(options = {}) {
  const jobs = createJobs({ engine: memoryEngine(), logger: createLogger('silent'), ...options });
  onTestFinished(() => jobs.close({ timeout: 0 }));
  return jobs;
}

/** Starts a worker, and gives the first `count` outcomes. */
export async function outcomesOf(jobs, count = 1, options = {}) {
  const finished = nextEvents(jobEvents.finished, count);
  await jobs.work(options);
  return (await finished).map(({ outcome }) => outcome);
}

export async function stored(jobs, state = 'waiting') {
  return (await jobs.engine.admin.list({ state, limit: 1000 })).jobs;
}

export function recordingLogger() {
  const lines = [];
  const method = (level) => (fields, message) => lines.push({ level, message, ...fields });
  const levels = ['debug', 'info', 'warn', 'error'];
  return { lines, ...Object.fromEntries(levels.map((level) => [level, method(level)])) };
}
