export { bundleScript } from './bundle.js';
export { type Child, runCli, spawnCli, spawnProgram, spawnScript } from './child.js';
export {
  chinookFile,
  findProgram,
  hasChinook,
  hasMysql,
  hasPrograms,
  realMysqld,
} from './programs.js';
export { startProxy, type TcpProxy } from './proxy.js';
export { type RedisCluster, startRedisCluster } from './redis-cluster.js';
export {
  type RedisSentinelSet,
  startRedisSentinel,
  startReplicatedRedis,
} from './redis-sentinel.js';
export { type RedisServer, startRedis } from './redis-server.js';
export { freePort, type ServerProcess, startServer } from './server-process.js';
export { type SqlServer, startMysql, startPostgres } from './sql-servers.js';
export { tempDir } from './temp-dir.js';
export { deferred, eventually, nextEvents } from './waiting.js';
export { workspaceRoot } from './workspace.js';
