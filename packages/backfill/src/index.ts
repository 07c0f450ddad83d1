export { type BackfillAdmin, type BackfillFailedRow, openBackfillAdmin } from './admin.js';
export { defineBackfill } from './define-backfill.js';
export {
  type BackfillBatchEvent,
  type BackfillFailedEvent,
  type BackfillHeldEvent,
  type BackfillStateEvent,
  backfillEvents,
} from './events.js';
export type { LoadRelatedOptions, RelatedRows } from './load-related.js';
export type { BackfillSettings, BackfillSettingValues } from './settings.js';
export type { BackfillSource } from './sources/types.js';
export type { BackfillState, BackfillStatus } from './status.js';
export type {
  Backfill,
  BackfillContext,
  BackfillDryRun,
  BackfillOptions,
  BackfillRunOptions,
  BackfillStartOptions,
} from './types.js';
