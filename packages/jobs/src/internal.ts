// For Sluiceway's own packages, and no part of the promised interface.
export { payloadCodec } from './codec.js';
