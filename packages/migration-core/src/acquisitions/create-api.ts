import {
  createLogger,
  hasCode,
  type Logger,
  type NodeListener,
  toNodeListener,
} from '@sluiceway/core';
import { checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { type DatabaseSource, isTransientSqlError, openDatabase } from '@sluiceway/sql';
import { readSettings, readShape } from '../ledger/merges.js';
import { readLedger } from '../ledger/open-ledger.js';
import { readProblems, readSubjectStatus } from '../ledger/progress.js';
import { encodeConsents } from '../ledger/requests.js';
import type { MergeStore } from '../ledger/store.js';
import type { Shape } from '../plan/shape.js';
import { NOBODY, subjectIdOf } from '../records/keys.js';
import { type Authenticate, authenticatorOf } from './authenticate.js';
import { HttpError, json, readBody } from './http.js';
import { describeApi, type Limits } from './openapi.js';
import { isRequired } from './parse-record.js';
import { pushRecords, sealSubject } from './push.js';

const OPTIONS = [
  'ledger',
  'tokens',
  'authenticate',
  'basePath',
  'maxBodyBytes',
  'maxRecords',
  'logger',
];
const ROUTE = /^\/(?:(models|records|openapi\.json)|subjects\/([^/]+)(?:\/(records|seal))?)$/;

export interface AcquisitionsApiOptions {
  ledger: DatabaseSource;
  /** Bearer tokens of 16 characters or more, by the name of a pushed source. List two to rotate. */
  tokens?: Readonly<Record<string, string | readonly string[]>>;
  /** In place of `tokens`: gives the source that a request speaks for, or undefined to refuse it. */
  authenticate?: Authenticate;
  /** Where it is mounted, such as `'/acquisitions'`. Default: the root. */
  basePath?: string;
  /** Default 1 MiB, at most 64 MiB. */
  maxBodyBytes?: number;
  /** In one batch. Default 1,000, at most 5,000. */
  maxRecords?: number;
  /** Default: warnings and errors on standard error. */
  logger?: Logger;
}

export interface AcquisitionsApi {
  fetch(request: Request): Promise<Response>;
  /** For `node:http`, or as Express middleware, which passes other paths on. */
  readonly listener: NodeListener;
  close(): Promise<void>;
}

function describeModels(shape: Shape): object[] {
  return shape.models
    .filter(({ skipped }) => !skipped)
    .map((model) => ({
      name: model.name,
      role: model.role,
      key: model.key,
      consents: model.consents,
      columns: model.table.columns
        .filter(({ generated }) => !generated)
        .map((column) => ({
          name: column.name,
          type: column.type,
          required: isRequired(model, column),
          refersTo: model.references
            .filter((r) => r.columns.includes(column.name))
            .map((r) => r.model),
        })),
    }));
}

async function describeSubject(store: MergeStore, subject: string): Promise<object> {
  const { id, state, consents, models } = await readSubjectStatus(store, subject);
  const kinds = ['failed', 'set-aside', 'waiting', 'drift'] as const;
  const found = await readProblems(store, { kinds, subjects: [subject] });
  const problems = found.map(({ kind, model, key, reason }) => ({ kind, model, key, reason }));
  return { id, state, consents, models, problems };
}

function subjectIn(segment: string | undefined): string {
  try {
    return segment === undefined ? NOBODY : subjectIdOf(decodeURIComponent(segment));
  } catch {
    throw new HttpError(400, 'INVALID_SUBJECT', "A subject's id is up to 255 characters of UTF-8.");
  }
}

function errorResponse(error: unknown, logger: Logger): Response {
  const answer = (status: number, code: string, message: string, headers = {}): Response =>
    json(status, { error: { code, message } }, headers);
  if (error instanceof HttpError) {
    return answer(
      error.status,
      error.code,
      error.message,
      error.status === 401 ? { 'www-authenticate': 'Bearer' } : {},
    );
  }
  if (hasCode(error, 'SETTING_INVALID')) return answer(400, 'INVALID_BODY', error.message);
  logger.error({ err: error }, 'An acquisitions request failed');
  if (isTransientSqlError(error) || hasCode(error, 'MERGE_UNKNOWN', 'DATABASE_NOT_FOUND')) {
    return answer(503, 'UNAVAILABLE', 'Send it again later.', { 'retry-after': '5' });
  }
  return answer(500, 'INTERNAL', 'The request failed on our side.');
}

/** The HTTP API through which another company pushes its records into the ledger. */
export function createAcquisitionsApi(options: AcquisitionsApiOptions): AcquisitionsApi {
  const owner = 'createAcquisitionsApi';
  checkOptions(options, owner, OPTIONS);
  const authenticate = authenticatorOf(options.tokens, options.authenticate);
  const { basePath: given = '', logger = createLogger() } = options;
  if (typeof given !== 'string' || !/^(\/[\w.~-]+)*\/?$/.test(given)) {
    throw invalidSetting(`${owner}: basePath`, given, "use a path such as '/acquisitions'");
  }
  const basePath = given.replace(/\/$/, '');
  const limits: Limits = {
    maxBodyBytes: checkInteger(
      options.maxBodyBytes ?? 2 ** 20,
      `${owner}: maxBodyBytes`,
      1,
      2 ** 26,
    ),
    maxRecords: checkInteger(options.maxRecords ?? 1_000, `${owner}: maxRecords`, 1, 5_000),
  };
  const database = openDatabase(options.ledger);
  const ledger = readLedger(database);
  const shapes = new Map<string, { digest: string; shape: Shape }>();

  async function shapeOf(store: MergeStore): Promise<Shape> {
    const digest = (await readSettings(store)).shapeDigest;
    const known = shapes.get(store.name);
    const shape = known?.digest === digest ? known.shape : await readShape(store);
    shapes.set(store.name, { digest, shape });
    if (shape.pushed) return shape;
    throw new HttpError(
      403,
      'NOT_PUSHED',
      'This source is read from a database, and takes no records.',
    );
  }

  async function answer(
    request: Request,
    [, page, segment, action]: RegExpExecArray,
  ): Promise<Response> {
    const operation = action ?? page ?? 'subject';
    const method = operation === 'records' || operation === 'seal' ? 'POST' : 'GET';
    if (request.method !== method) {
      return json(
        405,
        { error: { code: 'WRONG_METHOD', message: `Use ${method}.` } },
        { allow: method },
      );
    }
    if (operation === 'openapi.json') return json(200, describeApi(basePath, limits));
    const source = await authenticate(request);
    if (typeof source !== 'string')
      throw new HttpError(401, 'UNAUTHENTICATED', 'The token is missing or wrong.');
    const subject = subjectIn(segment);
    const store = await ledger.merge(source);
    const shape = await shapeOf(store);
    if (operation === 'models') return json(200, { models: describeModels(shape) });
    if (operation === 'subject') return json(200, await describeSubject(store, subject));
    if (operation === 'seal') {
      const body = await readBody(request, limits.maxBodyBytes, ['consents', 'records']);
      const records =
        body.records === undefined ? undefined : checkInteger(body.records, 'records', 1);
      await sealSubject(store, shape, subject, {
        consents: encodeConsents(body.consents as string[]),
        records,
      });
      return json(202, await describeSubject(store, subject));
    }
    const { records } = await readBody(request, limits.maxBodyBytes, ['records']);
    if (!Array.isArray(records))
      throw new HttpError(400, 'INVALID_BODY', '"records" must be a list.');
    if (records.length > limits.maxRecords) {
      throw new HttpError(
        413,
        'TOO_MANY_RECORDS',
        `Send up to ${limits.maxRecords} records in a batch.`,
      );
    }
    return json(200, await pushRecords(store, shape, subject, records));
  }

  async function handle(request: Request): Promise<Response | undefined> {
    const { pathname } = new URL(request.url);
    const route = pathname.startsWith(basePath)
      ? ROUTE.exec(pathname.slice(basePath.length))
      : null;
    return route === null
      ? undefined
      : answer(request, route).catch((error) => errorResponse(error, logger));
  }

  return {
    fetch: async (request) =>
      (await handle(request)) ??
      json(404, { error: { code: 'NOT_FOUND', message: 'See openapi.json.' } }),
    listener: toNodeListener(handle),
    close: () => database.close(),
  };
}
