// For Sluiceway's own packages, and no part of the promised interface.
export { createChannel } from './channel.js';
export {
  checkChoice,
  checkFunction,
  checkInteger,
  checkName,
  checkOptions,
  checkPage,
} from './checks.js';
export { invalidSetting, toError, toStoredError } from './errors.js';
export { sendWebResponse, toWebRequest } from './node-http.js';
export { Roster, type Seat } from './roster.js';
export { decodeText, printable, quote } from './text.js';
export { pause, setLongTimeout, withDeadline } from './time.js';
