import { configureExporterCommand } from '@sluiceway/metrics-exporter';
import type { Command } from 'commander';

export function register(program: Command): void {
  configureExporterCommand(program.command('exporter'));
}
