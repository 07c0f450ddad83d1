// For Sluiceway's own packages, and no part of the promised interface.
export { configureExporterCommand } from './command/exporter-command.js';
