export { createDashboard, type Dashboard } from './create-dashboard.js';
export { type DashboardChangeEvent, dashboardEvents } from './events.js';
export type { DashboardIdentity, DashboardMask, DashboardOptions } from './options.js';
export {
  type DashboardServer,
  type DashboardServerOptions,
  serveDashboard,
} from './serve-dashboard.js';
