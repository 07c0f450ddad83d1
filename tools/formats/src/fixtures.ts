import { join } from 'node:path';
import { workspaceRoot } from '@sluiceway/harness';

export const fixturesRoot: string = join(workspaceRoot, 'tools', 'formats', 'fixtures');

/**
 * Fixtures keep the times at which they were recorded. So each wait in a scene is either seconds
 * long, and over whenever the fixture is opened, or this long, and still running.
 */
export const DECADES_MS: number = 50 * 365 * 86_400_000;
