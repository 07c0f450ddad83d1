export { createChannel, type EventChannel } from './channel.js';
export {
  checkChoice,
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  checkPage,
  type Page,
} from './checks.js';
export { type Duration, toMs } from './duration.js';
export {
  hasCode,
  invalidSetting,
  SluicewayError,
  type StoredError,
  toError,
  toStoredError,
} from './errors.js';
export { createLogger, type Logger, type LogLevel } from './logger.js';
export {
  type NodeListener,
  sendWebResponse,
  toNodeListener,
  toWebRequest,
  type WebHandler,
} from './node-http.js';
export { decodeText, printable, quote } from './text.js';
export { pause, setLongTimeout, withDeadline } from './time.js';
