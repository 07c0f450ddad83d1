import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { createLogger } from '@sluiceway/core';
import { type DashboardServerOptions, serveDashboard } from '@sluiceway/dashboard';
import { eventually, tempDir } from '@sluiceway/harness';
import { testEngine } from '@sluiceway/harness/engines';
import { createJobs, defineJob } from '@sluiceway/jobs';
import { createRedis } from '@sluiceway/redis';
import Database from 'better-sqlite3';
import { onTestFinished } from 'vitest';

export const logger = createLogger('silent');

/** A dashboard on a namespace of its own, closed when the test ends. */
export async function startRig(redisUrl: string, options: Partial<DashboardServerOptions> = {}) {
  const redis = createRedis({ url: redisUrl, namespace: `t${randomUUID().slice(0, 8)}` });
  const engine = await testEngine(redis, redisUrl);
  const { url } = await serveDashboard(redis, { engine, port: 0, logger, ...options });
  const cleanUps: (() => Promise<unknown>)[] = [];
  onTestFinished(async () => {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
    await engine.close();
    await redis.close();
  });

  function jobsOf(definitions: any[], use: any[] = []) {
    const jobs = createJobs({ engine, jobs: definitions, use, logger });
    const work = async (concurrency = 10) => {
      const worker = await jobs.work({ concurrency });
      cleanUps.push(() => worker.stop());
      return worker;
    };
    return { jobs, work };
  }

  /** Makes a dead job of each payload. */
  async function bury(payloads: any[], name = 'Doomed') {
    const perform = (payload: any) => {
      throw new TypeError(`Refused ${payload.why}`);
    };
    const doomed = defineJob({ name, retry: 0, perform });
    const { jobs, work } = jobsOf([doomed]);
    await jobs.enqueueMany(doomed, payloads);
    const worker = await work();
    await eventually(async () => (await engine.admin.stats()).dead >= payloads.length);
    await worker.stop();
  }

  return { redis, engine, url, jobsOf, bury, cleanUps, ...visitor(url) };
}

const ENTITIES: Record<string, string> = { amp: '&', quot: '"', '#39': "'", lt: '<', gt: '>' };
const decode = (html: string) =>
  html.replace(/&(amp|quot|#39|lt|gt);/g, (_, name) => ENTITIES[name]!);
export const textOf = (html: string) => decode(html.replace(/<[^>]*>/g, ' ')).replace(/\s+/g, ' ');

/** Uses the pages as a browser without scripts would. */
export function visitor(url: string, headers: Record<string, string> = {}) {
  const get = async (path = '') => (await fetch(url + path, { headers })).text();
  const post = (
    fields: Record<string, string>,
    path = '',
    more = { 'sec-fetch-site': 'same-origin' } as object,
  ) =>
    fetch(url + path, {
      method: 'POST',
      body: new URLSearchParams(fields),
      headers: { ...headers, ...more },
    });

  /** Sends the page's own first form of that action whose target holds `marker`. */
  async function submit(
    path: string,
    action: string,
    fields: Record<string, string> = {},
    marker = '',
  ) {
    const forms = [
      ...(await get(path)).matchAll(/name="do" value="(.*?)"><input[^>]*? value="(.*?)"/g),
    ];
    const found = forms.find(
      ([, name, target]) => name === action && decode(target!).includes(marker),
    );
    if (found === undefined) throw new Error(`${path} has no form for ${action}`);
    return textOf(
      await (await post({ do: action, target: decode(found[2]!), ...fields }, path)).text(),
    );
  }

  async function linkOf(path: string, label: string) {
    const link = new RegExp(`href="\\./([^"]*)">${label}</a>`).exec(await get(path))?.[1];
    return link && decode(link);
  }

  return { get, post, submit, linkOf, read: async (path = '') => textOf(await get(path)) };
}

export function sqlite(sql = ''): string {
  const path = join(tempDir(), 'test.sqlite');
  new Database(path).exec(sql).close();
  return `sqlite:${path}`;
}

export const USERS = 'create table users (id integer primary key, email text unique);';
export const someUsers = (count: number) =>
  `${USERS} with recursive n(i) as (select 1 union all select i + 1 from n where i < ${count})
  insert into users select i, 'user' || i || '@example.com' from n`;
