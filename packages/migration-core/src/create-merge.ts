import { createLogger, type Logger, SluicewayError } from '@sluiceway/core';
import { checkChoice, checkInteger, checkOptions, invalidSetting } from '@sluiceway/core/internal';
import { checkRedis } from '@sluiceway/redis/internal';
import { createHealthMonitor, openDatabase, readTable } from '@sluiceway/sql';
import { rollback } from './audit/rollback.js';
import { verify } from './audit/verify.js';
import { defineMerge } from './definition/define-merge.js';
import { loadModels } from './definition/load-models.js';
import type { MergeDefinition } from './definition/types.js';
import { controlsOf, subjectIdsOf } from './ledger/controls.js';
import { MAX_PARALLELISM } from './ledger/merges.js';
import { readLedger } from './ledger/open-ledger.js';
import { encodeConsents } from './ledger/requests.js';
import { checkMergeName } from './ledger/store.js';
import { refusal } from './plan/refusal.js';
import { keepWorking } from './run/keep-working.js';
import { openTarget, prepare, readerOf, type Setup, survey } from './run/prepare.js';
import { runMerge } from './run/run-merge.js';
import type {
  Merge,
  MergeOptions,
  MergeRunOptions,
  MergeWorker,
  MergeWorkOptions,
} from './run/types.js';
import { inviteSubjects } from './source/invite.js';
import { checkSubjects } from './source/list-subjects.js';
import { preview } from './source/preview.js';
import type { Target } from './target/creation.js';
import { hasIdMap, ID_MAP } from './target/id-map.js';

const OPTIONS = [
  'name',
  'ledger',
  'source',
  'target',
  'pushed',
  'migrateLedger',
  'batchSize',
  'health',
  'logger',
];
const WORK_OPTIONS = ['redis', 'engine', 'killswitch', 'use'];
const RUN_OPTIONS = [...WORK_OPTIONS, 'only', 'consents', 'parallelism', 'signal', 'onProgress'];
// Connections open only as they are needed. A chain can hold two, and waits if there are none.
const POOL_SIZE = MAX_PARALLELISM * 2 + 4;

function setUp(definition: MergeDefinition, options: MergeOptions): Setup {
  checkOptions(options, 'createMerge', OPTIONS);
  const { source, target } = options;
  const flag = (name: 'pushed' | 'migrateLedger', fallback: boolean): boolean =>
    checkChoice(options[name] ?? fallback, `createMerge: ${name}`, [true, false]);
  const [pushed, migrateLedger] = [flag('pushed', false), flag('migrateLedger', true)];
  if (pushed ? source !== undefined || target === undefined : (source ?? target) === undefined) {
    const fix = pushed
      ? 'a target and no source, since its records are pushed'
      : 'a source, a target or both';
    throw new SluicewayError('SETTING_INVALID', `createMerge: give ${fix}.`);
  }
  return {
    name: checkMergeName(options.name),
    definition: defineMerge(definition),
    pushed,
    migrateLedger,
    batchSize: checkInteger(options.batchSize ?? 500, 'createMerge: batchSize', 1, 1_000),
    health: createHealthMonitor({ signals: options.health ?? [] }),
    ledger: openDatabase(options.ledger, { create: migrateLedger }),
    source:
      source === undefined
        ? undefined
        : openDatabase(source, { readOnly: true, poolSize: POOL_SIZE }),
    target: target === undefined ? undefined : openDatabase(target, { poolSize: POOL_SIZE }),
  };
}

/** Runs `work` once, or again after it has failed. */
function once<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let result: Promise<Result> | undefined;
  return () => {
    result ??= work().catch((error: unknown) => {
      result = undefined;
      throw error;
    });
    return result;
  };
}

function needs<Value>(value: Value | undefined, call: string, what: string): Value {
  if (value !== undefined) return value;
  throw new SluicewayError('SETTING_INVALID', `${call} needs ${what}; give it to createMerge.`);
}

/** One source's merge into the target. It connects at the first call. */
export function createMerge(definition: MergeDefinition, options: MergeOptions): Merge {
  const setup = setUp(definition, options);
  const { name, ledger } = setup;
  const logger: Logger = options.logger ?? createLogger();
  const surveyed = once(() => survey(setup));
  const prepared = once(async () => prepare(setup, await surveyed()));
  const workers = new Set<MergeWorker>();

  /** The target as the ledger's merge knows it. It makes and changes nothing. */
  async function inspect(call: string): Promise<Target> {
    const database = needs(setup.target, call, 'the target');
    await database.connect();
    const store = await readLedger(ledger).merge(name);
    if (!(await hasIdMap(database)))
      throw refusal(`Nothing has been merged into ${database.label}.`);
    const idMapTable = await readTable(database.kysely, ID_MAP);
    return openTarget(database, store, await loadModels(setup.definition), idMapTable);
  }

  async function run(runOptions: MergeRunOptions): ReturnType<Merge['run']> {
    checkOptions(runOptions, 'run', RUN_OPTIONS);
    checkRedis(runOptions.redis, 'run: redis');
    const { parallelism, consents } = runOptions;
    if (parallelism !== undefined)
      checkInteger(parallelism, 'run: parallelism', 1, MAX_PARALLELISM);
    const only = runOptions.only && subjectIdsOf(runOptions.only);
    if (encodeConsents(consents) !== undefined && only === undefined) {
      throw invalidSetting('run: consents', consents, 'name the subjects who gave them, with only');
    }
    needs(setup.target, 'run', 'the target');
    const { source } = await surveyed();
    if (!setup.pushed) await checkSubjects(needs(source, 'run', 'the source'), only ?? []);
    return runMerge(await prepared(), only, runOptions, logger);
  }

  return {
    ...controlsOf(name, async () => (await prepared()).store),
    run,
    prepare: async () => void (await prepared()),
    async plan(planOptions = {}) {
      checkOptions(planOptions, 'plan', ['only']);
      const only = planOptions.only && subjectIdsOf(planOptions.only);
      const { source, binding } = await surveyed();
      await checkSubjects(needs(source, 'plan', 'the source'), only ?? []);
      return preview(needs(source, 'plan', 'the source'), binding, only, setup.batchSize);
    },
    async work(workOptions: MergeWorkOptions): Promise<MergeWorker> {
      checkOptions(workOptions, 'work', WORK_OPTIONS);
      checkRedis(workOptions.redis, 'work: redis');
      const worker = await keepWorking(prepared, workOptions, logger);
      workers.add(worker);
      return worker;
    },
    async invite(size: number): Promise<string[]> {
      checkInteger(size, 'invite: size', 1, 1_000_000);
      const { source, store } = await prepared();
      return inviteSubjects(
        needs(source, 'invite', 'the source'),
        store,
        setup.definition.hooks ?? {},
        size,
      );
    },
    async verify(verifyOptions = {}) {
      checkOptions(verifyOptions, 'verify', ['only', 'limit']);
      const only = verifyOptions.only && subjectIdsOf(verifyOptions.only);
      const limit = checkInteger(verifyOptions.limit ?? 1_000, 'verify: limit', 0);
      const target = await inspect('verify');
      const { shape } = target.binding;
      const models = await loadModels(setup.definition);
      const source = setup.source && readerOf(name, setup.source, shape, models);
      return verify(target, source, only, limit);
    },
    rollback: async (subjects) => rollback(await inspect('rollback'), subjectIdsOf(subjects)),
    async close(): Promise<void> {
      await Promise.all([...workers].map((worker) => worker.stop()));
      await Promise.all([ledger, setup.source, setup.target].map((database) => database?.close()));
    },
  };
}
