import { createMasker, parseSetting } from '@sluiceway/dashboard/internal';
import fc from 'fast-check';
import { expect, test } from 'vitest';

const maskedBy = (mask, payload) => createMasker(mask)({ name: 'Job', payload }).payload;

test('hides fields by part of their name or by pattern, at any depth and in maps', () => {
  const map = (value) => ({ $sw: 'Map', value: [['token', value]] });
  const payload = { ApiToken: { a: 1 }, list: [{ pin: 1, pin2: 2 }, { pin: 3 }], map: map('x') };
  expect(maskedBy(['token', /^pin$/g], payload)).toEqual({
    ApiToken: '[masked]',
    list: [{ pin: '[masked]', pin2: 2 }, { pin: '[masked]' }],
    map: map('[masked]'),
  });
});

test('a function masks by position, and one that throws hides everything', () => {
  expect(maskedBy((args) => args.with(1, '…'), ['a', 'b'])).toEqual(['a', '…']);
  expect(maskedBy((args) => args.with(1, '…'), { a: 'b' })).toBe('[masked]');
});

test('a secret shows nowhere, however it is nested', () => {
  const wrapper = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }).map((other) => (inner) => [other, inner]),
    fc.string().map((key) => (inner) => ({ [key]: inner })),
  );
  const secret = 'correct horse battery';
  fc.assert(
    fc.property(fc.array(wrapper, { maxLength: 5 }), (wrappers) => {
      const payload = wrappers.reduce((inner, wrap) => wrap(inner), { password: secret });
      const error = { name: 'Error', message: `Bad ${secret}`, stack: `at ${secret}` };
      expect(
        JSON.stringify(createMasker(['password'])({ name: 'Job', payload, error })),
      ).not.toContain(secret);
    }),
  );
});

test('a setting written as JSON reads back, and other text stands for itself', () => {
  fc.assert(
    fc.property(fc.oneof(fc.string(), fc.integer(), fc.boolean()), (value) => {
      expect(parseSetting(JSON.stringify(value))).toBe(value);
    }),
  );
  for (const text of ['30s', 'null', '[1]', '007']) expect(parseSetting(text)).toBe(text);
});
