export { type BullmqEngineOptions, bullmqEngine } from './engine.js';
export type { BullmqConnection } from './open-client.js';
export {
  type ControlledProcessor,
  type ProcessorControlsOptions,
  withControls,
} from './with-controls.js';
