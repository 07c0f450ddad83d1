import type { EngineStats, ProcessInfo } from '@sluiceway/jobs';
import { createKillswitch, type KillswitchEntry } from '@sluiceway/killswitch';
import { type LimitStatus, listLimits } from '@sluiceway/throttle';
import type { Command } from 'commander';
import type { Runtime } from '../setup/open-runtime.js';
import { print, printTable } from '../terminal/output.js';
import { type OperatorFlags, operatorCommand, show } from './operator/operate.js';
import { ago, printKillswitches, printLimits, printQueues, printRows } from './operator/tables.js';

interface Status extends EngineStats {
  redis: string;
  namespace: string | false;
  engine: string;
  /** Without payloads, since this output ends up in chats and tickets. */
  processes: (Omit<ProcessInfo, 'running'> & {
    running: Omit<ProcessInfo['running'][number], 'payload'>[];
  })[];
  killswitches: KillswitchEntry[];
  limits: LimitStatus[];
}

const COUNTS = [
  'running',
  'waiting',
  'scheduled',
  'retrying',
  'parked',
  'dead',
  'processed',
  'failed',
] as const;

async function readStatus({ redis, engine }: Runtime): Promise<Status> {
  const [stats, alive, killswitches, limits] = await Promise.all([
    engine.admin.stats(),
    engine.admin.processes(),
    createKillswitch(redis).list(),
    listLimits(redis, { count: 10 }),
  ]);
  const processes = alive.map((info) => ({
    ...info,
    running: info.running.map(({ payload: _, ...run }) => run),
  }));
  return {
    redis: redis.address,
    namespace: redis.namespace,
    engine: engine.name,
    ...stats,
    processes,
    killswitches,
    limits,
  };
}

function printStatus(status: Status): void {
  print(
    `Redis ${status.redis}, ${status.namespace ? `namespace ${status.namespace}` : 'no namespace'}, ${status.engine} engine`,
  );
  print();
  printTable(
    COUNTS.map((count) => count.toUpperCase()),
    [COUNTS.map((count) => status[count])],
  );
  print();
  printQueues(status.queues);
  print();
  const rows = status.processes.map(
    ({ hostname, pid, tag, quiet, startedAt, running, concurrency }) => [
      `${hostname}:${pid}${tag ? ` ${tag}` : ''}${quiet ? ' (quiet)' : ''}`,
      ago(startedAt),
      `${running.length} of ${concurrency}`,
      [...new Set(running.map(({ name }) => name))].join(', '),
    ],
  );
  printRows('No worker is running.', ['PROCESS', 'STARTED', 'BUSY', 'RUNNING'], rows);
  print();
  printKillswitches(status.killswitches);
  print();
  printLimits(status.limits);
}

export function register(program: Command): void {
  operatorCommand(
    program,
    'status',
    'Shows jobs, queues, processes, kill switches and full limits.',
    ['status --redis redis://localhost:6379', 'status --engine bullmq --json'],
  ).action((flags: OperatorFlags) => show(flags, readStatus, printStatus));
}
