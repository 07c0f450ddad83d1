export {
  createKillswitch,
  type Killswitch,
  type KillswitchOptions,
  type KillswitchSetOptions,
} from './create-killswitch.js';
export { type KillswitchStoppedEvent, killswitchEvents } from './events.js';
export type { KillswitchProvider } from './provider.js';
export type { KillswitchEntry, KillswitchMode } from './switch.js';
