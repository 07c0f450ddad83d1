import { printable } from '@sluiceway/core/internal';
import type { Command } from 'commander';
import { renderMetrics } from '../registry/scrape.js';
import { startCollectorServer } from '../server/collector-server.js';
import { addExporterFlags, type ExporterFlags, toServerOptions } from './exporter-flags.js';

async function serve(flags: ExporterFlags): Promise<void> {
  const options = await toServerOptions(flags);
  const server = await startCollectorServer(options);
  // The listeners stay: npm passes on a Ctrl-C that the terminal has already sent.
  const interrupted = new Promise((resolve) =>
    process.on('SIGINT', resolve).on('SIGTERM', resolve),
  );
  if (flags.loggerPath !== undefined) options.logger?.info({ url: server.url }, 'Started.');
  process.stdout.write(`Collecting metrics at ${server.url}\n`);
  await interrupted;
  await server.close();
}

async function dump(directory: string): Promise<void> {
  const page = await renderMetrics({ shared: { directory } });
  process.stdout.write(page.split('\n').map(printable).join('\n'));
}

/** Makes a commander command the exporter. Both `sluiceway exporter` and this package's bin are. */
export function configureExporterCommand(command: Command): void {
  addExporterFlags(command)
    .description("Collect metrics over prometheus_exporter's protocol, and serve them")
    .action(serve);
  command
    .command('dump')
    .description('Print the metrics that processes have shared through a directory')
    .argument('<directory>')
    .action(dump);
}
