import { createChannel } from '@sluiceway/core/internal';

export interface DashboardChangeEvent {
  actor: string;
  via: 'dashboard' | 'command';
  /** Such as `queue.pause` or `killswitch.set`. */
  action: string;
  /** Such as `Paused queue "mail".` */
  message: string;
}

export const dashboardEvents = {
  /** An operator changed something through this process. */
  changed: createChannel<DashboardChangeEvent>('dashboard:changed'),
};
