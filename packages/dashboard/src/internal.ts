// What the `sluiceway` command shares with the page. It loads no web or SQL library, and is no
// part of the public interface.

export { isLoopback } from './http/loopback.js';
export type { Change } from './operator/change-log.js';
export { findJobs } from './operator/find-jobs.js';
export { createMasker } from './operator/mask.js';
export { createOperator, type Operator } from './operator/operator.js';
export { parseSetting } from './operator/parse-setting.js';
