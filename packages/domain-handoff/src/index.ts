export type { HandoffRoutes } from './addresses.js';
export {
  type HandoffCompletedEvent,
  type HandoffFailedEvent,
  type HandoffFailureReason,
  type HandoffStorageEvent,
  handoffEvents,
} from './events.js';
export type { HandoffSecret } from './keyring.js';
export { createNewSiteHandoff } from './new-site.js';
export type { HandoffUser, NewSiteHandoffOptions } from './new-site-options.js';
export { type HandoffNodeContext, handoffListener, handoffMiddleware } from './node.js';
export { createOldSiteHandoff, type OldSiteHandoffOptions } from './old-site.js';
export type { HandoffHandler, HandoffOptions, HandoffStorageOptions } from './options.js';
export type { HandoffUserId } from './user-id.js';
