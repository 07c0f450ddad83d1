import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { JobRef } from '@sluiceway/jobs';

// The ids' own punctuation, and lone surrogates, which Lua's JSON parser refuses.
const SPECIAL = /[%/*]|\p{Surrogate}/gu;

export type Waiter =
  { type: 'job'; engine: string; job: JobRef } | { type: 'call'; process: string };

export function escapeText(text: string): string {
  return text.replace(SPECIAL, (c) => `%${c.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

export function unescapeText(text: string): string {
  return text.replace(/%([0-9a-f]{4})/g, (_, code) => String.fromCharCode(parseInt(code, 16)));
}

/** Names one connection's user, in a way that an operator can trace. */
export function createProcessId(): string {
  const host = escapeText(hostname().slice(0, 40));
  return `${host}.${process.pid}.${randomBytes(6).toString('base64url')}`;
}

const withCost = (id: string, cost: number): string => (cost === 1 ? id : `${id}*${cost}`);

export function jobWaiterId(engine: string, job: JobRef, cost: number): string {
  return withCost(`job/${engine}/${escapeText(job.queue)}/${escapeText(job.id)}`, cost);
}

export function callWaiterId(process: string, serial: number, cost: number): string {
  return withCost(`call/${process}/${serial}`, cost);
}

export function parseWaiterId(id: string): Waiter {
  const [type, owner = '', queue = '', jobId = ''] = id.replace(/\*\d+$/, '').split('/');
  if (type !== 'job') return { type: 'call', process: owner };
  return { type, engine: owner, job: { queue: unescapeText(queue), id: unescapeText(jobId) } };
}
