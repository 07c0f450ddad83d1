export { classifySqlError, isTransientSqlError, type SqlErrorKind } from './classify-error.js';
export {
  type Database,
  type DatabaseOptions,
  type DatabaseSource,
  openDatabase,
} from './database.js';
export { dialectOf, type SqlDialect, type SqlHandle } from './dialect.js';
export { estimateRows } from './estimate-rows.js';
export { type HealthReadingEvent, type SqlQueryEvent, sqlEvents } from './events.js';
export { type ActiveConnectionsOptions, activeConnections } from './health/active-connections.js';
export { type HttpHealthOptions, httpHealth } from './health/http-health.js';
export {
  createHealthMonitor,
  type HealthMonitor,
  type HealthMonitorOptions,
} from './health/monitor.js';
export { type ReplicaLagOptions, replicaLag } from './health/replica-lag.js';
export type { HealthHold, HealthReading, HealthSignal } from './health/signal.js';
export { advanceSequences } from './insert/advance-sequences.js';
export {
  type InsertOptions,
  type InsertOutcome,
  insertExact,
  insertRows,
} from './insert/insert.js';
export type { OnDuplicate } from './insert/on-duplicate.js';
export { createKeyset } from './keyset/keyset.js';
export type {
  Keyset,
  KeysetCursor,
  KeysetFilter,
  KeysetPage,
  KeysetRequest,
  QueryKeysetOptions,
  TableKeysetOptions,
} from './keyset/types.js';
export { withExactSession } from './run.js';
export { isSameDatabase } from './same-database.js';
export { columnOf, readSchema, readTable } from './schema/read-schema.js';
export type {
  ColumnKind,
  ColumnSchema,
  ForeignKeySchema,
  TableSchema,
  UniqueKeySchema,
} from './schema/types.js';
export { type SelectExactOptions, selectExact, selectExactIn } from './select-exact.js';
export { withoutAppPlugins } from './timing.js';
export { convertExact } from './values/convert-exact.js';
export {
  type ExactJson,
  type ExactRow,
  type ExactValue,
  exactFromJson,
  exactToJson,
} from './values/exact-value.js';
export { exactResult, exactSelect } from './values/read-exact.js';
export { exactIn, exactParameter } from './values/write-exact.js';
