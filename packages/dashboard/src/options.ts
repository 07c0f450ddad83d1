import type { IncomingMessage } from 'node:http';
import { type Logger, SluicewayError } from '@sluiceway/core';
import {
  checkChoice,
  checkFunction,
  checkName,
  checkOptions,
  invalidSetting,
} from '@sluiceway/core/internal';
import type { Engine, Json } from '@sluiceway/jobs';
import type { DatabaseSource } from '@sluiceway/sql';

/** A name for the log of changes, or a Response such as a redirect to your login. Nothing refuses. */
export type DashboardIdentity =
  string | { name: string; readOnly?: boolean } | Response | false | null | undefined;

/** Fields to hide at any depth, by part of their name in any case; or what to show instead. */
export type DashboardMask =
  readonly (string | RegExp)[] | ((payload: Json, jobName: string) => Json);

export interface DashboardOptions {
  /** Where the jobs are. It stays yours to close. */
  engine: Engine;
  /** Says who is asking. `incoming` is there when the request came through `listener`. */
  authenticate?(
    request: Request,
    incoming: IncomingMessage | undefined,
  ): DashboardIdentity | Promise<DashboardIdentity>;
  /** For HTTP Basic authentication, in place of `authenticate`. */
  credentials?: { username: string; password: string };
  /** The path that it is mounted under. Default: Express's mount path, or else `/`. */
  basePath?: string;
  /** Refuses every change. Default false. */
  readOnly?: boolean;
  /** Default: payloads are shown whole. */
  mask?: DashboardMask;
  /** The database that backfills run in. Default: no section for backfills. */
  backfillDatabase?: DatabaseSource;
  /** The ledger of merges. Default: no section for merges. */
  mergeLedger?: DatabaseSource;
  /** Gets unexpected errors. Default: standard error. */
  logger?: Logger;
}

const NAMES: (keyof DashboardOptions)[] = [
  'engine',
  'authenticate',
  'credentials',
  'basePath',
  'readOnly',
  'mask',
  'backfillDatabase',
  'mergeLedger',
  'logger',
];

function checkCredentials(
  credentials: Required<DashboardOptions>['credentials'],
  owner: string,
): void {
  checkOptions(credentials, `${owner}: credentials`, ['username', 'password']);
  const { username, password } = credentials;
  if (checkName(username, `${owner}: credentials.username`).includes(':')) {
    throw invalidSetting(`${owner}: credentials.username`, username, 'use a name with no colon');
  }
  if (typeof password === 'string' && password !== '') return;
  const message = `${owner}: credentials.password is missing; use text that is not empty.`;
  throw new SluicewayError('SETTING_INVALID', message);
}

export function checkDashboardOptions(
  options: DashboardOptions,
  owner: string,
  otherNames: string[] = [],
): void {
  checkOptions(options, owner, [...NAMES, ...otherNames]);
  const { engine, authenticate, credentials, basePath = '/', readOnly = false, logger } = options;
  if (typeof engine?.admin !== 'object') {
    const message = `${owner}: engine is not an engine; pass redisEngine(redis) or bullmqEngine({ connection }).`;
    throw new SluicewayError('SETTING_INVALID', message);
  }
  if (authenticate !== undefined && credentials !== undefined) {
    const message = `${owner}: give authenticate or credentials, not both.`;
    throw new SluicewayError('SETTING_INVALID', message);
  }
  if (authenticate !== undefined) checkFunction(authenticate, `${owner}: authenticate`);
  if (credentials !== undefined) checkCredentials(credentials, owner);
  if (typeof basePath !== 'string' || !/^(?=\/)(\/[^/?#\\]+)*\/?$/.test(basePath)) {
    throw invalidSetting(`${owner}: basePath`, basePath, "use a path such as '/admin/jobs'");
  }
  checkChoice(readOnly, `${owner}: readOnly`, [true, false]);
  if (logger !== undefined) checkFunction(logger?.error, `${owner}: logger.error`);
}
