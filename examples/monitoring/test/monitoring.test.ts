import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import {
  eventually,
  freePort,
  hasPrograms,
  spawnScript,
  startServer,
  tempDir,
} from '@sluiceway/harness';
import {
  createMetricsClient,
  startCollectorServer,
  startMetrics,
} from '@sluiceway/metrics-exporter';
import { createRedis } from '@sluiceway/redis';
import { describe, expect, onTestFinished, test } from 'vitest';

const file = (name: string) => fileURLToPath(new URL(`../${name}`, import.meta.url));
const dashboard = JSON.parse(readFileSync(file('grafana-dashboard.json'), 'utf8'));
const queries: string[] = dashboard.panels.flatMap(({ targets }) =>
  targets.map(({ expr }) => expr),
);

function promtool(args: string[], input?: string) {
  const { status, stdout, stderr } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  expect(status, stdout + stderr).toBe(0);
}

test('the dashboard and the rules name only metrics that exist', async () => {
  // With no worker it is never asked for anything, so it connects to nothing.
  const redis = createRedis({ url: 'redis://unused.invalid' });
  const { registry } = await startMetrics({ redis, server: false });
  const known = registry.getMetricsAsArray().map(({ name }) => name);
  await redis.close();
  const text = queries.join(' ') + readFileSync(file('alerts.yml'), 'utf8');
  const used = text.match(/sluiceway_\w+/g)!.map((name) => name.replace(/_bucket$/, ''));
  expect(known).toEqual(expect.arrayContaining(used));
});

describe.runIf(hasPrograms('prometheus', 'promtool'))('with Prometheus', () => {
  test('promtool accepts the configuration, and the alerts fire when they should', () => {
    promtool(['check', 'config', file('prometheus.yml')]);
    promtool(['check', 'rules', file('alerts.yml')]);
    promtool(['test', 'rules', file('test/alerts.test.yml')]);
  });

  test('it scrapes the worker and the collector, and answers with the right numbers', async () => {
    const [workerPort, port] = [await freePort(), await freePort()];
    const worker = await spawnScript(file('src/main.ts'), [
      '--host',
      '127.0.0.1',
      '--port',
      `${workerPort}`,
      '--reports',
      '20',
    ]);
    onTestFinished(() => void worker.kill());
    const collector = await startCollectorServer({
      host: '127.0.0.1',
      port: 0,
      prefix: 'ruby_',
      timeout: '30s',
    });
    onTestFinished(collector.close);
    const client = createMetricsClient({ host: '127.0.0.1', port: collector.port, timeout: '30s' });
    const awkward = 'a "quote", a \\ and a\nline end';
    for (let n = 0; n < 7; n++) client.counter('orders_total', awkward).increment(6, { awkward });
    client.send({ type: 'sidekiq', name: 'Legacy', queue: 'q', success: true, duration: 0.25 });
    await client.close({ timeout: '30s' });
    const workerUrl = (await worker.line('Metrics are at')).split(' ').at(-1)!;

    const folder = tempDir();
    const config = readFileSync(file('prometheus.yml'), 'utf8')
      .replace('localhost:9359', `127.0.0.1:${workerPort}`)
      .replace('localhost:9394', `127.0.0.1:${collector.port}`)
      .replace('alerts.yml', file('alerts.yml'))
      .replaceAll('15s', '1s');
    expect(config).not.toContain('localhost');
    writeFileSync(join(folder, 'prometheus.yml'), config);
    const args = [
      '--config.file=prometheus.yml',
      '--storage.tsdb.path=data',
      `--web.listen-address=127.0.0.1:${port}`,
    ];
    const prometheus = await startServer('prometheus', args, {
      cwd: folder,
      ready: /ready to receive web requests/,
    });
    onTestFinished(() => prometheus.stop());
    const ask = async (query: string) => {
      const answer: any = await (
        await fetch(`http://127.0.0.1:${port}/api/v1/query?${new URLSearchParams({ query })}`)
      ).json();
      expect(answer, query).toMatchObject({ status: 'success' });
      return answer.data.result.map(({ value }) => Number(value[1]));
    };

    const expected = {
      'sluiceway_job_runs_total{job_name="SendReport",queue="reports"}': [20],
      sluiceway_job_failures_total: [2],
      sluiceway_fleet_dead_jobs: [2],
      [`ruby_orders_total{awkward=${JSON.stringify(awkward)}}`]: [42],
      'ruby_sidekiq_job_duration_seconds{quantile="0.5"}': [0.25],
      ruby_collector_bad_metrics_total: [0],
      ruby_collector_dropped_samples_total: [0],
    };
    for (const [query, values] of Object.entries(expected)) {
      await eventually(async () => expect(await ask(query), query).toEqual(values));
    }
    for (const query of queries) {
      const filled = query.replaceAll('$job', 'sluiceway').replaceAll('$__rate_interval', '1m');
      // The example has nothing for these three to show.
      if (/killswitch|backfill|merge/.test(query)) await ask(filled);
      else await eventually(async () => expect(await ask(filled), query).not.toEqual([]));
    }

    promtool(['check', 'metrics'], await (await fetch(workerUrl)).text());
    promtool(['check', 'metrics'], await (await fetch(`${collector.url}/metrics`)).text());
    expect((await worker.kill('SIGINT')).code).toBe(0);
  });
});
