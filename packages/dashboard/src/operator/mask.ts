import { invalidSetting } from '@sluiceway/core/internal';
import type { Json, StoredJob } from '@sluiceway/jobs';
import type { DashboardMask } from '../options.js';

interface Maskable {
  name: string;
  payload: Json | undefined;
  error?: StoredJob['error'];
}

/** A copy with the masked fields hidden, in the payload and wherever the error quotes them. */
export type Masker = <Job extends Maskable>(job: Job) => Job;

const MASKED = '[masked]';
/** Shorter values would match all over an error's text. */
const SHORTEST_SECRET = 4;

function hideFields(value: Json, isSecret: (field: string) => boolean): Json {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map((each) => hideFields(each, isSecret));
  const hide = ([field, inner]: Json[]): Json[] => [
    field ?? null,
    typeof field === 'string' && isSecret(field) ? MASKED : hideFields(inner ?? null, isSecret),
  ];
  const { $sw: tag, value: entries } = value;
  // Maps and awkward objects are stored as lists of entries.
  if (
    (tag === 'Map' || tag === 'Object') &&
    Array.isArray(entries) &&
    entries.every(Array.isArray)
  ) {
    return { $sw: tag, value: entries.map(hide) };
  }
  return Object.fromEntries(Object.entries(value).map(hide));
}

function leavesOf(value: Json): string[] {
  if (typeof value === 'object') return Object.values(value ?? {}).flatMap(leavesOf);
  return typeof value === 'string' || typeof value === 'number' ? [String(value)] : [];
}

function payloadMaskOf(mask: DashboardMask): (payload: Json, jobName: string) => Json {
  // It gets a copy, since what it hid is found by comparing.
  if (typeof mask === 'function') return (payload, name) => mask(structuredClone(payload), name);
  const isRule = (rule: unknown): boolean =>
    rule instanceof RegExp || (typeof rule === 'string' && rule !== '');
  if (!Array.isArray(mask) || !mask.every(isRule)) {
    throw invalidSetting('mask', mask, 'use a list of field names and patterns, or a function');
  }
  const isSecret = (field: string): boolean =>
    mask.some((rule) =>
      typeof rule === 'string'
        ? field.toLowerCase().includes(rule.toLowerCase())
        : field.search(rule) >= 0,
    );
  return (payload) => hideFields(payload, isSecret);
}

export function createMasker(mask: DashboardMask | undefined): Masker {
  if (mask === undefined) return (job) => job;
  const maskPayload = payloadMaskOf(mask);
  return (job) => {
    if (job.payload === undefined) return job;
    let payload: Json = MASKED;
    try {
      payload = maskPayload(job.payload, job.name);
    } catch {
      // A payload of a shape that the mask did not expect stays hidden whole.
    }
    if (job.error === undefined) return { ...job, payload };
    const shown = new Set(leavesOf(payload));
    const secrets = leavesOf(job.payload)
      .filter((leaf) => leaf.length >= SHORTEST_SECRET && !shown.has(leaf))
      .sort((a, b) => b.length - a.length);
    const scrub = (text: string): string =>
      secrets.reduce((rest, secret) => rest.replaceAll(secret, MASKED), text);
    const { name, message, stack } = job.error;
    return {
      ...job,
      payload,
      error: { name, message: scrub(message), stack: stack && scrub(stack) },
    };
  };
}
