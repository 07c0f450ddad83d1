export type SqlErrorKind =
  /** The server is away, full or restarting. */
  | 'connection'
  /** A deadlock, a lock not granted in time, or a serialisation failure. */
  | 'contention'
  /** The statement ran too long, or was cancelled. */
  | 'timeout'
  | 'unique'
  | 'foreign-key'
  /** A value of the wrong type or size, a NULL, or a failed check. */
  | 'bad-value'
  /** A missing table or column, or faulty SQL. */
  | 'schema'
  | 'permission'
  | 'other';

// Our own codes and SQLite's, then PostgreSQL's SQLSTATEs. The first match wins.
const BY_CODE: [RegExp, SqlErrorKind][] = [
  [/^(DATABASE_UNREACHABLE|PROTOCOL_(CONNECTION_LOST|ENQUEUE_AFTER_\w+))$/, 'connection'],
  [/^(ECONN(RESET|REFUSED|ABORTED)|EPIPE|ETIMEDOUT|E(HOST|NET)UNREACH|EAI_AGAIN)$/, 'connection'],
  [/^SQLITE_(BUSY|LOCKED|PROTOCOL)/, 'contention'],
  [/^SQLITE_CONSTRAINT_(UNIQUE|PRIMARYKEY|ROWID)$/, 'unique'],
  [/^SQLITE_CONSTRAINT_FOREIGNKEY$/, 'foreign-key'],
  [/^(SQLITE_(CONSTRAINT|MISMATCH|TOOBIG)|VALUE_NOT_EXACT)/, 'bad-value'],
  [/^(SQLITE_(READONLY|AUTH|PERM)|DATABASE_REFUSED)/, 'permission'],
  [/^(UNKNOWN_(TABLE|COLUMN)|DATABASE_NOT_FOUND)$/, 'schema'],
  [/^(08...|57P0[1235]|53300|25P03)$/, 'connection'],
  [/^(40001|40P01|55P03)$/, 'contention'],
  [/^(57014|25P04)$/, 'timeout'],
  [/^(23505|23P01)$/, 'unique'],
  [/^(23503|23001)$/, 'foreign-key'],
  [/^(2[23]...|54000)$/, 'bad-value'],
  [/^(42501|25006|28...)$/, 'permission'],
  [/^(42...|3[DF]000)$/, 'schema'],
];

const BY_MYSQL_NUMBER: [number[], SqlErrorKind][] = [
  [[1040, 1053, 1152, 1158, 1159, 1160, 1161, 1203, 1927, 2006, 2013, 4031], 'connection'],
  [[1020, 1205, 1213, 3101, 3572], 'contention'],
  [[1317, 1969, 3024], 'timeout'],
  [[1022, 1062, 1586], 'unique'],
  [[1216, 1217, 1451, 1452], 'foreign-key'],
  [[1048, 1263, 1264, 1265, 1292, 1364, 1366, 1367, 1406, 1416, 3140, 3819, 4025], 'bad-value'],
  [[1525, 1690, 3141, 3157, 3616, 3617, 3643, 3854, 3988], 'bad-value'],
  [[1044, 1045, 1142, 1143, 1227, 1290, 1792, 1836], 'permission'],
  [[1049, 1054, 1064, 1146], 'schema'],
];

// The drivers give these no code of their own.
const BY_MESSAGE: [RegExp, SqlErrorKind][] = [
  [/^Connection terminated|is not queryable$|connection is in closed state/, 'connection'],
  [/^Postgres connection has been discarded|^timeout exceeded when trying to conn/, 'connection'],
  [/^no such (table|column)|has no column named|: syntax error$/, 'schema'],
];

const MAX_CAUSES = 5;

function classifyOne(error: Record<string, unknown>): SqlErrorKind | undefined {
  const { code, errno, message } = error;
  const found =
    ('sqlState' in error && BY_MYSQL_NUMBER.find(([list]) => list.includes(errno as number))) ||
    BY_CODE.find(([pattern]) => pattern.test(String(code))) ||
    BY_MESSAGE.find(([pattern]) => pattern.test(String(message)));
  return found?.[1];
}

/** What a driver's error means, looking through the errors that wrap it. */
export function classifySqlError(error: unknown): SqlErrorKind {
  let current = error;
  for (let depth = 0; depth < MAX_CAUSES && typeof current === 'object' && current; depth++) {
    const kind = classifyOne(current as Record<string, unknown>);
    if (kind !== undefined) return kind;
    current = (current as Error).cause;
  }
  return 'other';
}

/** Whether the same transaction may well succeed if it is run again from its start. */
export function isTransientSqlError(error: unknown): boolean {
  const kind = classifySqlError(error);
  return kind === 'connection' || kind === 'contention' || kind === 'timeout';
}
