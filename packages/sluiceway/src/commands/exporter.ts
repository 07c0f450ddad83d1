import { configureExporterCommand } from '@sluiceway/metrics-exporter/internal';
import type { Command } from 'commander';

export function register(program: Command): void {
  configureExporterCommand(program.command('exporter'));
}
