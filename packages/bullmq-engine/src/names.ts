// BullMQ keeps a job at `<queue>:<id>`, beside these keys of the queue itself.
const QUEUE_KEYS = new Set(
  `active completed de delayed events failed id limiter marker meta metrics paused pc prioritized
   priority repeat stalled stalled-check wait waiting waiting-children`.split(/\s+/),
);
const UNSAFE_ID = /^-?\d+$|^NaN$|^~|^\s*[-+]?[0.]+\s*$|:|\p{Surrogate}/u;
const HASH_TAG = /^[^{]*\{[^}]+\}/;

/** BullMQ forbids colons. Every name that it allows stands for exactly one of ours. */
export function toBullmqQueue(name: string): string {
  return name.replace(/%(?=(?:25)*3A)/g, '%25').replaceAll(':', '%3A');
}

export function fromBullmqQueue(name: string): string {
  return name.replaceAll('%3A', ':').replace(/%25(?=(?:25)*3A)/g, '%');
}

/** Text without colons, braces or lone surrogates, different for different text. */
export function escapeText(text: string): string {
  return text.replace(/[%:{}]|\p{Surrogate}/gu, (unit) => `%${unit.charCodeAt(0).toString(16)}`);
}

/** The id itself wherever BullMQ allows it. Otherwise the job's note holds the original. */
export function toBullmqId(id: string): string {
  return UNSAFE_ID.test(id) || QUEUE_KEYS.has(id) ? `~${escapeText(id)}` : id;
}

/** The ids that BullMQ may know a job by: ours, or one that another producer gave it. */
export function bullmqIdsOf(id: string): string[] {
  const own = toBullmqId(id);
  return own === id || QUEUE_KEYS.has(id) ? [own] : [own, id];
}

/** A queue's keys must share a Cluster slot. Where the user chose no hash tag, each gets its own. */
export function prefixOnCluster(prefix: string, bullmqQueue: string): string {
  if (HASH_TAG.test(`${prefix}:${bullmqQueue}`)) return prefix;
  return `${prefix}:{${escapeText(bullmqQueue)}}`;
}
