import { setTimeout as delay } from 'node:timers/promises';
import { startProxy } from '@sluiceway/harness';
import {
  checkConduct,
  checkCoverage,
  checkQueuedWork,
  checkRows,
  combine,
  countFaults,
} from './checker/check.js';
import { Evidence, type Findings } from './checker/evidence.js';
import { leftToFallback } from './checker/jobs.js';
import { checkKeys } from './checker/keys.js';
import { checkMemory, sampleRedis } from './checker/memory.js';
import { createRecorder, followHistory, now } from './history.js';
import { startDatabases } from './rig/databases.js';
import { inject, type Rig } from './rig/inject.js';
import { RedisPair } from './rig/redis-pair.js';
import { WorkerHost } from './rig/worker-host.js';
import { FAULT_KINDS, planRound, planSoak, SOAK_KINDS } from './schedule.js';
import { type Dialect, type EngineName, type Guarantee, RECOVER_AFTER_MS } from './terms.js';

const HOSTS = ['one', 'two', 'three'];
const MEAN_GAP_MS = 400;
const USERS_PER_ROUND = 150;
const POLL_MS = 500;

export interface RunOptions {
  engine: EngineName;
  seed: string;
  rounds: number;
  /** In place of the rounds: this long under mild faults, with a verdict on memory. */
  soakMs: number | undefined;
  /** The merge goes from the first to the last. */
  dialects: Dialect[];
  sabotage: Guarantee[];
  /** How long unfinished work may stand still once the faults have stopped. */
  patienceMs: number;
  /** An empty folder. */
  historyFolder: string;
  onProgress?(text: string): void;
}

export interface Verdict extends Findings {
  faults: Findings['counts'];
}

const sampleGapMs = (soakMs: number): number => Math.max(soakMs / 60, 700);

async function startRig(options: RunOptions): Promise<Rig> {
  const { engine, seed, sabotage, historyFolder, soakMs } = options;
  const record = createRecorder(historyFolder, 'conductor');
  const users = soakMs === undefined ? USERS_PER_ROUND * options.rounds : Math.ceil(soakMs / 100);
  const [redis, databases] = await Promise.all([
    RedisPair.start(record),
    startDatabases(options.dialects, users),
  ]);
  const sql = {
    backfills: Object.fromEntries(
      Object.entries(databases.backfills).map(([dialect, { url }]) => [dialect, url]),
    ),
    source: databases.source.url,
    target: databases.target.url,
    ledger: databases.ledger.url,
  };
  const sampleMs = soakMs && sampleGapMs(soakMs);
  const setup = { engine, seed, sabotage, historyFolder, sql, users, sampleMs };
  const hosts = await Promise.all(
    HOSTS.map(
      async (name) => new WorkerHost(name, await startProxy(redis.primary.port), setup, record),
    ),
  );
  redis.onMove = (): void => {
    for (const host of hosts) host.pointAt(redis.primary.port);
  };
  return { engine, redis, databases, hosts, record };
}

async function stopRig({ hosts, redis, databases }: Rig): Promise<void> {
  await Promise.all(hosts.map((host) => host.kill()));
  await Promise.all([...hosts.map(({ proxy }) => proxy.stop()), redis.stop(), databases.stop()]);
}

/** Waits for as long as the work left keeps shrinking, however slow the machine. True if it ends. */
async function waitOut(check: () => Promise<Findings>, patienceMs: number): Promise<boolean> {
  let least = Infinity;
  for (let deadline = Infinity; now() < deadline; await delay(POLL_MS)) {
    const left = (await check()).violations.filter(({ isUnfinished }) => isUnfinished).length;
    if (left === 0) return true;
    if (left < least) [least, deadline] = [left, now() + patienceMs];
  }
  return false;
}

async function settle(rig: Rig, read: () => Evidence, patienceMs: number): Promise<boolean> {
  await Promise.all(rig.hosts.map((host) => host.rest()));
  // In place of a wait of five minutes.
  rig.hosts[0]?.wake(leftToFallback(read()));
  const ends = await Promise.all([
    waitOut(async () => checkQueuedWork(read()), patienceMs),
    waitOut(() => checkRows(read(), rig.databases), patienceMs),
  ]);
  if (ends.includes(false)) return false;
  return waitOut(() => checkKeys(rig.redis.primary.client, 'running'), patienceMs);
}

async function soak(rig: Rig, seed: string, soakMs: number): Promise<void> {
  const sample = async (): Promise<void> => rig.record(await sampleRedis(rig.redis.primary.client));
  const sampler = setInterval(sample, sampleGapMs(soakMs));
  await inject(rig, planSoak(seed, soakMs)).finally(() => clearInterval(sampler));
}

/** Stops at a round whose work does not end, since the next round's loss would excuse it. */
async function playRounds(rig: Rig, options: RunOptions, read: () => Evidence): Promise<void> {
  const { seed, engine, soakMs, patienceMs } = options;
  const rounds = soakMs === undefined ? options.rounds : 1;
  for (let round = 1; round <= rounds; round++) {
    for (const host of rig.hosts) host.produce();
    const faults = planRound(`${seed} ${engine} ${round}`, MEAN_GAP_MS);
    await (soakMs === undefined ? inject(rig, faults) : soak(rig, seed, soakMs));
    const restedAt = now();
    if (!(await settle(rig, read, patienceMs))) return;
    rig.record({ type: 'settled' });
    const seconds = ((now() - restedAt) / 1_000).toFixed(1);
    options.onProgress?.(`${engine}: round ${round} of ${rounds} settled in ${seconds} s`);
  }
}

async function judge(rig: Rig, isSoak: boolean, evidence: Evidence): Promise<Verdict> {
  const faults = countFaults(evidence, isSoak ? SOAK_KINDS : FAULT_KINDS);
  const findings = combine([
    checkQueuedWork(evidence),
    checkConduct(evidence),
    await checkRows(evidence, rig.databases),
    await checkKeys(rig.redis.primary.client, 'stopped'),
  ]);
  findings.violations.push(...checkCoverage({ ...faults, ...findings.counts }));
  return { ...(isSoak ? combine([findings, checkMemory(evidence)]) : findings), faults };
}

/** Runs the whole workload on one engine, on servers of its own, and checks what came of it. */
export async function runChaos(options: RunOptions): Promise<Verdict> {
  const rig = await startRig(options);
  const history = followHistory(options.historyFolder);
  const read = (): Evidence => new Evidence(history());
  try {
    await Promise.all(rig.hosts.map((host) => host.start()));
    await playRounds(rig, options, read);
    // The living clear up after the dead, once those have been silent for long enough.
    const diedAt = Math.max(...rig.hosts.map(({ killedAt }) => killedAt));
    await delay(Math.max(0, diedAt + RECOVER_AFTER_MS * 2 - now()));
    await Promise.all(rig.hosts.map((host) => host.stop()));
    return await judge(rig, options.soakMs !== undefined, read());
  } finally {
    await stopRig(rig);
  }
}
