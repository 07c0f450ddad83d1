import type { SqlLayout } from '../rig/databases.js';
import type { EngineName, Guarantee } from '../terms.js';

/** A worker's one argument, as JSON. */
export interface WorkerSetup {
  name: string;
  seed: string;
  engine: EngineName;
  redisUrl: string;
  sql: SqlLayout<string>;
  /** How many subjects the merge's source has. */
  users: number;
  historyFolder: string;
  sabotage: Guarantee[];
  /** Set in a soak. */
  sampleMs: number | undefined;
}

/** A line on a worker's standard input. The end of the input stops it. */
export interface Order {
  isProducing?: boolean;
  skewMs?: number;
  /** The ids of jobs to wake, if they are parked. */
  wake?: string[];
}
