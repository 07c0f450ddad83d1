export type { EventChannel } from './channel.js';
export type { Page } from './checks.js';
export { type Duration, toMs } from './duration.js';
export { hasCode, SluicewayError, type StoredError } from './errors.js';
export { createLogger, type Logger, type LogLevel } from './logger.js';
export { type NodeListener, toNodeListener, type WebHandler } from './node-http.js';
