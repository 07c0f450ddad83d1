import { type Logger, SluicewayError } from '@sluiceway/core';
import { checkChoice, invalidSetting, quote, withDeadline } from '@sluiceway/core/internal';
import { type KillswitchEntry, type KillswitchMode, MODES } from './switch.js';

type Flag = KillswitchMode | { mode: KillswitchMode; reason?: string; abort?: boolean };
type Flags = Record<string, Flag | false | null | undefined>;

/** Gives the switches that are on, by job name or pattern. */
export type KillswitchProvider = () => Flags | Promise<Flags>;

const DEADLINE_MS = 2_000;

function switchesOf(flags: Flags): KillswitchEntry[] {
  if (typeof flags !== 'object' || flags === null || Array.isArray(flags)) {
    throw invalidSetting("The provider's answer", flags, "use an object such as { Mail: 'hold' }");
  }
  return Object.entries(flags).flatMap(([name, flag]) => {
    if (!flag) return [];
    const { mode, reason, abort }: Exclude<Flag, string> =
      typeof flag === 'object' ? flag : { mode: flag };
    checkChoice(mode, `The provider's mode for ${quote(name)}`, MODES);
    return { name, mode, reason, abort: abort === true, source: 'provider' };
  });
}

function late(): never {
  throw new SluicewayError('PROVIDER_TIMEOUT', `No answer came in ${DEADLINE_MS} ms.`);
}

/** Asks the provider, one call at a time. While it fails, its last answer holds. Never rejects. */
export function providerReader(
  provider: KillswitchProvider,
  logger: Logger,
): () => Promise<KillswitchEntry[]> {
  let last: KillswitchEntry[] = [];
  let isFailing = false;
  let asking: Promise<KillswitchEntry[]> | undefined;

  async function ask(): Promise<KillswitchEntry[]> {
    try {
      last = switchesOf(await withDeadline(Promise.resolve(provider()), DEADLINE_MS, late));
      isFailing = false;
    } catch (err) {
      if (!isFailing)
        logger.error({ err }, 'The killswitch provider failed; its last answer holds');
      isFailing = true;
    }
    return last;
  }

  return () => {
    asking ??= ask().finally(() => {
      asking = undefined;
    });
    return asking;
  };
}
