import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { integerFlag, repeatedFlag } from '../terminal/flags.js';
import { print } from '../terminal/output.js';
import { runWorker } from './work/run-worker.js';
import { SUPERVISED, supervise } from './work/supervise.js';
import { MAX_PROCESSES, resolveWorkSettings, type WorkFlags } from './work/work-settings.js';

/** Serves the metrics of all supervised processes on one port, and gives the folder they share. */
async function shareMetrics({ metricsPort: port, metricsHost: host }: WorkFlags): Promise<string> {
  const directory = mkdtempSync(join(tmpdir(), 'sluiceway-metrics-'));
  process.once('exit', () => rmSync(directory, { recursive: true, force: true }));
  const { serveMetrics } = await import('@sluiceway/metrics-exporter');
  print(`Metrics are at ${(await serveMetrics({ shared: { directory }, port, host })).url}`);
  return directory;
}

async function work(flags: WorkFlags): Promise<void> {
  if (flags.redis !== undefined) process.env.REDIS_URL = flags.redis;
  if (flags.environment !== undefined) process.env.NODE_ENV = flags.environment;
  const settings = resolveWorkSettings(flags);
  const { processes, timeoutMs } = settings;
  if (processes === undefined || process.env[SUPERVISED] !== undefined) {
    await runWorker(flags, settings);
  } else {
    const metricsFolder = flags.metrics ? await shareMetrics(flags) : undefined;
    process.exitCode = await supervise({ processes, timeoutMs, metricsFolder });
  }
}

export function register(program: Command): void {
  const metricsOption = (name: string, description: string): Option =>
    new Option(name, description).implies({ metrics: true });
  program
    .command('work')
    .description("run your application's jobs")
    .option('-r, --require <file>', 'the JavaScript or TypeScript file that exports createJobs(…)')
    .option('-c, --concurrency <n>', 'jobs at once in each process (default: 10)', integerFlag(1))
    .option('-q, --queue <name[,weight]>', "repeatable (default: the jobs' queues)", repeatedFlag)
    .option('-t, --timeout <seconds>', 'how long running jobs get at a stop (default: 25)')
    .option('-e, --environment <name>', "the config file's section; also sets NODE_ENV")
    .option('-g, --tag <text>', 'shown beside the process')
    .option('-C, --config <file>', 'default: sluiceway.yml or sidekiq.yml, here or in config/')
    .option('-v, --verbose', 'log every job')
    .option('--processes <n>', 'run this many under a supervisor', integerFlag(1, MAX_PROCESSES))
    .option('--redis <url>', 'sets REDIS_URL before the file loads')
    .option('--metrics', 'serve Prometheus metrics')
    .addOption(
      metricsOption('--metrics-port <n>', 'default: 9359').argParser(integerFlag(0, 65_535)),
    )
    .addOption(metricsOption('--metrics-host <host>', 'default: localhost'))
    .addOption(
      metricsOption('--metrics-naming <name>', 'default: sluiceway').choices([
        'sluiceway',
        'prometheus_exporter',
        'sidekiq-prometheus',
      ]),
    )
    .addHelpText(
      'after',
      '\nSignals: TERM and INT let running jobs finish, then put the rest back. TSTP takes no more\njobs. QUIT ends at once, and other workers recover the jobs.',
    )
    .action(work);
}
