import type { CompiledQuery, KyselyPlugin, LogEvent } from 'kysely';
import { dialectOf, type SqlDialect, type SqlHandle } from './dialect.js';
import { sqlEvents } from './events.js';

/** Adapters of the instances opened from a URL, whose drivers time every statement and can COPY. */
export const ownAdapters: WeakSet<object> = new WeakSet();

export function timingLog(dialect: SqlDialect): (event: LogEvent) => void {
  return ({ level, queryDurationMillis }: LogEvent): void => {
    if (!sqlEvents.query.hasSubscribers) return;
    sqlEvents.query.publish({
      dialect,
      durationMs: queryDurationMillis,
      failed: level === 'error',
    });
  };
}

/** The application's own instance can only be timed from outside, where failures are not seen. */
export function timingPlugin(dialect: SqlDialect): KyselyPlugin & { timing: true } {
  const startedAt = new WeakMap<object, number>();
  return {
    timing: true,
    transformQuery({ node, queryId }) {
      if (sqlEvents.query.hasSubscribers) startedAt.set(queryId, performance.now());
      return node;
    },
    async transformResult({ result, queryId }) {
      const start = startedAt.get(queryId);
      if (start !== undefined) {
        sqlEvents.query.publish({ dialect, durationMs: performance.now() - start, failed: false });
      }
      return result;
    },
  };
}

export function appPlugins(db: SqlHandle): KyselyPlugin[] {
  return db.getExecutor().plugins.filter((plugin) => !('timing' in plugin));
}

/** The same connection or transaction, without plugins that would rename columns or parse values. */
export function withoutAppPlugins(db: SqlHandle): SqlHandle {
  const { adapter, plugins } = db.getExecutor();
  const bare = plugins.length === 0 ? db : db.withoutPlugins();
  return ownAdapters.has(adapter) ? bare : bare.withPlugin(timingPlugin(dialectOf(db)));
}

/** Runs finished SQL past every plugin. */
export async function executeCompiled(
  db: SqlHandle,
  query: CompiledQuery,
): Promise<Record<string, unknown>[]> {
  const executor = db.getExecutor();
  const startedAt = performance.now();
  let failed = true;
  try {
    const { rows } = await executor.provideConnection((connection) =>
      connection.executeQuery<Record<string, unknown>>(query),
    );
    failed = false;
    return rows;
  } finally {
    if (sqlEvents.query.hasSubscribers && !ownAdapters.has(executor.adapter)) {
      const durationMs = performance.now() - startedAt;
      sqlEvents.query.publish({ dialect: dialectOf(db), durationMs, failed });
    }
  }
}
