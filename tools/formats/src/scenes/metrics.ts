import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '@sluiceway/harness';
import { shareMetrics } from '@sluiceway/metrics-exporter';
import { createCounters } from '../counters.js';
import { DECADES_MS } from '../fixtures.js';
import type { Scene } from '../scene.js';

/** Eighteen reports, so that the directory has both folded totals and loose batches. */
export const metrics: Scene = async (redis) => {
  const directory = tempDir();
  for (const place of [{ redis }, { directory }]) {
    const { registry, order } = createCounters();
    const options = { registry, processId: 'web-1', interval: '1h', ttl: DECADES_MS };
    const share = shareMetrics({ ...place, ...options });
    for (let report = 0; report < 18; report++) {
      order();
      await share.flush();
    }
  }
  const read = (file: string): string => readFileSync(join(directory, file), 'utf8');
  return Object.fromEntries(
    readdirSync(directory).map((file) => [`directory/${file}`, read(file)]),
  );
};
