import { createLogger, hasCode, toMs } from '@sluiceway/core';
import {
  checkInteger,
  checkOptions,
  createChannel,
  decodeText,
  pause,
  printable,
  setLongTimeout,
  withDeadline,
} from '@sluiceway/core/internal';
import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('durations', () => {
  test.each([
    [250, 250],
    [0.4, 1],
    ['250ms', 250],
    ['1.1s', 1100],
    ['1h30m', 5_400_000],
    ['1h 30m', 5_400_000],
    ['7d', 604_800_000],
  ])('%s is %i ms', (text, ms) => expect(toMs(text, 'wait')).toBe(ms));

  test.each(['', '30', '5 minutes', '-1s', '1s!', -1, Number.NaN, Infinity, null, '999999w'])(
    '%s is refused by name',
    (value) => expect(() => toMs(value, 'Job "A": wait')).toThrow(/^Job "A": wait is .*; use /),
  );

  test('parts add up', () => {
    fc.assert(
      fc.property(fc.nat(99), fc.nat(99), fc.nat(999), (h, s, ms) => {
        expect(toMs(`${h}h${s}s${ms}ms`, 'wait')).toBe(h * 3_600_000 + s * 1000 + ms);
      }),
    );
  });
});

describe('errors', () => {
  test('name the setting, the value and the fix, under a code', () => {
    expect(() => checkInteger(1.5, 'limit', 0)).toThrow(
      expect.objectContaining({
        code: 'SETTING_INVALID',
        message: 'limit is 1.5; use a whole number of 0 or more.',
      }),
    );
    expect([hasCode({ code: 'A' }, 'B', 'A'), hasCode(null, 'A')]).toEqual([true, false]);
  });

  test('refuse a mistyped option, and never echo text given in place of options', () => {
    expect(() => checkOptions({ limt: 1 }, 'X', ['limit'])).toThrow('"limt" is not an option');
    expect(() => checkOptions('redis://:secret@h', 'X', ['url'])).toThrow(/^(?!.*secret)/);
  });
});

describe('text', () => {
  test('nothing printable holds a control character', () => {
    fc.assert(fc.property(fc.string({ unit: 'binary' }), (s) => !/\p{Cc}/u.test(printable(s))));
  });

  test('a file reads the same in each Unicode form, and not at all in a code page', () => {
    const forms = ['a: ž\r\n', '\ufeffa: ž\r\n'].flatMap((text) => [
      Buffer.from(text),
      Buffer.from(text, 'utf16le'),
      Buffer.from(text, 'utf16le').swap16(),
    ]);
    expect(new Set(forms.map(decodeText))).toEqual(new Set(['a: ž\n']));
    expect(decodeText(Buffer.from('a: é', 'latin1'))).toBeUndefined();
  });

  test('the logger writes one line, from its level up', () => {
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    createLogger().info({}, 'quiet');
    createLogger().warn({ job: 'a\nb', err: new Error('no') }, 'Loud');
    expect(write.mock.calls).toEqual([
      [expect.stringMatching(/ WARN Loud job="a\\nb" err="Error: no"\n$/)],
    ]);
  });
});

describe('time', () => {
  test('a timer longer than 24 days waits its whole length', () => {
    vi.useFakeTimers();
    const fired = vi.fn();
    setLongTimeout(fired, 2 ** 32);
    vi.advanceTimersByTime(2 ** 32 - 1);
    expect(fired).not.toHaveBeenCalled();
    vi.advanceTimersByTime(1);
    expect(fired).toHaveBeenCalledOnce();
  });

  test('a deadline answers for work that never ends, and an abort ends a pause', async () => {
    const stop = new AbortController();
    const paused = pause(1e9, stop.signal).then(() => 'ended');
    expect(await withDeadline(paused, 1, () => 'late')).toBe('late');
    stop.abort();
    expect(await withDeadline(paused, 1e9, () => 'late')).toBe('ended');
  });
});

test('channels of one name are one channel', () => {
  const seen = [];
  const unsubscribe = createChannel('test:x').subscribe((event) => seen.push(event));
  createChannel('test:x').publish(1);
  unsubscribe();
  createChannel('test:x').publish(2);
  expect(seen).toEqual([1]);
});
