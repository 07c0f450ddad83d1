import { execFile } from 'node:child_process';
import { chownSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { postgresBinary } from './postgres-binary.js';
import { findProgram, realMysqld } from './programs.js';
import { onFreePort, type ServerProcess, startServer } from './server-process.js';
import { tempDir } from './temp-dir.js';

const run = promisify(execFile);
const NOBODY = 65_534;

export interface SqlServer {
  port: number;
  dataDir: string;
  url(database: string): string;
  /** Makes an empty database and gives its URL. */
  createDatabase(name?: string): Promise<string>;
  /** Runs statements on a connection of their own, and gives the last one's rows. */
  query(url: string, statements: string): Promise<Record<string, unknown>[]>;
  /** Ends the server as a crash would. `start` brings it back on the same port and data. */
  stop(): Promise<void>;
  start(): Promise<void>;
}

interface Flavour extends Pick<SqlServer, 'dataDir' | 'query'> {
  origin: string;
  adminDatabase: string;
  crashSignal: NodeJS.Signals;
  launch(port: number): Promise<ServerProcess>;
}

async function serve(flavour: Flavour): Promise<SqlServer> {
  let [port, server] = await onFreePort(flavour.launch);
  let databases = 0;
  const url = (database: string): string => `${flavour.origin}:${port}/${database}`;
  return {
    port,
    url,
    dataDir: flavour.dataDir,
    query: flavour.query,
    async createDatabase(name = `db${++databases}`): Promise<string> {
      await flavour.query(url(flavour.adminDatabase), `create database ${name}`);
      return url(name);
    },
    stop: () => server.stop(flavour.crashSignal),
    async start(): Promise<void> {
      server = await flavour.launch(port);
    },
  };
}

export interface PostgresOptions {
  /** Server settings. `fsync` is off unless given here. */
  settings?: Record<string, string>;
  /** Start as a streaming replica of this server, which is restarted to copy its files. */
  replicaOf?: SqlServer;
}

/** A private PostgreSQL with the superuser `postgres` and no password. */
export async function startPostgres(options: PostgresOptions = {}): Promise<SqlServer> {
  const cwd = tempDir();
  const dataDir = join(cwd, 'data');
  // PostgreSQL refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
  if (user !== undefined) chownSync(cwd, user.uid, user.gid);
  const settings: Record<string, string> = {
    listen_addresses: '127.0.0.1',
    unix_socket_directories: '',
    fsync: 'off',
    max_connections: '200',
    lc_messages: 'C',
    ...options.settings,
  };
  const { program, env } = postgresBinary('postgres');
  const primary = options.replicaOf;
  if (primary === undefined) {
    const flags = ['-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--locale=C', '--no-sync'];
    await run(postgresBinary('initdb').program, ['-D', dataDir, ...flags], { cwd, env, ...user });
  } else {
    await primary.stop();
    await run('cp', ['-a', primary.dataDir, dataDir]);
    await run('touch', [join(dataDir, 'standby.signal')], { cwd, ...user });
    await primary.start();
    settings.primary_conninfo = `host=127.0.0.1 port=${primary.port} user=postgres`;
  }
  const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  return serve({
    dataDir,
    origin: 'postgres://postgres@127.0.0.1',
    adminDatabase: 'postgres',
    crashSignal: 'SIGQUIT',
    launch: (port) =>
      startServer(program, ['-D', dataDir, '-p', String(port), ...flags], {
        cwd,
        env,
        ...user,
        ready: /ready to accept (read.only )?connections/,
      }),
    async query(url: string, statements: string): Promise<Record<string, unknown>[]> {
      const { default: pg } = await import('pg');
      const client = new pg.Client(url);
      await client.connect();
      try {
        return [await client.query(statements)].flat().at(-1)?.rows ?? [];
      } finally {
        await client.end();
      }
    },
  });
}

/** Fills the data folder, and gives the program that serves it with the flags that it needs. */
async function initialiseMysql(common: string[]): Promise<[program: string, flags: string[]]> {
  if (realMysqld !== undefined) {
    await run(realMysqld, [...common, '--initialize-insecure']);
    return [realMysqld, [...common, '--mysqlx=off', '--sync-binlog=0']];
  }
  const flags = [...common, '--innodb-log-file-size=32M', '--debug-no-sync'];
  const install = ['--auth-root-authentication-method=normal', '--skip-test-db'];
  await run(findProgram('mariadb-install-db') ?? 'mariadb-install-db', [...flags, ...install]);
  return [findProgram('mariadbd') ?? 'mariadbd', flags];
}

/**
 * A private MariaDB, or the MySQL that `TEST_MYSQLD` names, with the user `root` and no password.
 * Guard it with `hasMysql()`.
 */
export async function startMysql(args: string[] = []): Promise<SqlServer> {
  const cwd = tempDir();
  const dataDir = join(cwd, 'data');
  const [program, common] = await initialiseMysql([
    '--no-defaults',
    `--datadir=${dataDir}`,
    `--tmpdir=${cwd}`,
    '--innodb-flush-log-at-trx-commit=2',
    ...(process.getuid?.() === 0 ? ['--user=root'] : []),
  ]);
  const flags = [
    ...common,
    '--bind-address=127.0.0.1',
    `--socket=${join(cwd, 'socket')}`,
    '--character-set-server=utf8mb4',
    ...args,
  ];
  return serve({
    dataDir,
    origin: 'mysql://root@127.0.0.1',
    adminDatabase: 'mysql',
    crashSignal: 'SIGKILL',
    launch: (port) =>
      startServer(program, [...flags, `--port=${port}`], {
        cwd,
        ready: /ready for connections/,
      }),
    async query(url: string, statements: string): Promise<Record<string, unknown>[]> {
      const { createConnection } = await import('mysql2/promise');
      const connection = await createConnection({ uri: url, multipleStatements: true });
      try {
        // Several statements give a list of results, and a list of fields for each or undefined.
        const [result, fields] = await connection.query(statements);
        const several = fields?.some((field) => field === undefined || Array.isArray(field));
        const last = several ? (result as unknown[]).at(-1) : result;
        return Array.isArray(last) ? last : [];
      } finally {
        await connection.end();
      }
    },
  });
}
