import { createRequire } from 'node:module';
import { join } from 'node:path';
import { workspaceRoot } from '@sluiceway/harness';
import type { ShareMetricsOptions } from '@sluiceway/metrics-exporter';

// The exporter's own copy: the workspace's root has none.
const require = createRequire(join(workspaceRoot, 'packages/metrics-exporter/package.json'));
const { Counter, Gauge, Histogram, Registry } = require('prom-client');

/** An application's registry, and a function that counts one order in it. */
export function createCounters(): Pick<ShareMetricsOptions, 'registry'> & { order(): void } {
  const registry = new Registry();
  const shared = { help: 'Orders.', registers: [registry] };
  const orders = new Counter({ ...shared, name: 'orders_total', labelNames: ['shop'] });
  const seconds = new Histogram({ ...shared, name: 'order_seconds', buckets: [1, 5] });
  const open = new Gauge({ ...shared, name: 'orders_open' });
  return {
    registry,
    order(): void {
      orders.inc({ shop: 'Zoë "7"' });
      seconds.observe(2);
      open.inc();
    },
  };
}
