import { defineJob } from '@sluiceway/jobs';
import { createTestJobs } from '@sluiceway/jobs/testing';
import { expect, test } from 'vitest';

const needsRedis = { control: true, enqueue: unreachable, perform: unreachable };
function unreachable() {
  throw new Error('A control ran');
}

function app(options = {}) {
  const sent = [];
  const mail = defineJob({
    name: 'Mail',
    queue: 'mail',
    backoff: '1m',
    use: [needsRedis],
    perform({ to }, { attempt }) {
      if (to === 'flaky' && attempt === 1) throw new Error('bounced');
      sent.push(to);
    },
  });
  const signUp = defineJob({
    name: 'SignUp',
    perform: (to, { jobs }) =>
      jobs.enqueueMany([mail.with({ to }), mail.with({ to: 'later' }, { delay: '1d' })]),
  });
  return { sent, mail, signUp, jobs: createTestJobs({ jobs: [mail, signUp], now: 0, ...options }) };
}

test('fake mode keeps jobs until they are drained and due', async () => {
  const { sent, mail, signUp, jobs } = app();
  await jobs.enqueue(signUp, 'ada');
  jobs.assertPerformed(signUp, { times: 0 });
  expect(await jobs.drain({ job: signUp })).toBe(1);
  jobs.assertEnqueued(mail, { payload: { to: 'later' }, queue: 'mail', at: 86_400_000 });
  expect([await jobs.drain(), sent]).toEqual([1, ['ada']]);
  await jobs.clock.advance('1d');
  expect([await jobs.drain(), sent]).toEqual([1, ['ada', 'later']]);
  jobs.assertPerformed(mail, { times: 2 });
  jobs.clear();
  expect(jobs.enqueued()).toEqual([]);
});

test('a failure is thrown by drain, and retried when the clock reaches its backoff', async () => {
  const { sent, mail, jobs } = app();
  await jobs.enqueue(mail, { to: 'flaky' });
  await expect(jobs.drain()).rejects.toThrow('bounced');
  await jobs.clock.advance('1m');
  await jobs.drain();
  expect(sent).toEqual(['flaky']);
  expect(jobs.performed(mail).map(({ outcome }) => outcome.type)).toEqual(['retry', 'done']);
});

test('inline mode runs each job inside its enqueue', async () => {
  const { sent, mail, signUp, jobs } = app({ mode: 'inline' });
  await jobs.enqueue(signUp, 'ada');
  expect(sent).toEqual(['ada', 'later']);
  await expect(jobs.enqueue(mail, { to: 'flaky' })).rejects.toThrow('bounced');
});

test('an assertion that fails shows what was there', async () => {
  const { mail, jobs } = app();
  await jobs.enqueue(mail, { to: 'ada' });
  expect(() => jobs.assertEnqueued(mail, { payload: { to: 'bo' } })).toThrow(
    /0 of 1 matched.\s+mail: {"to":"ada"}/,
  );
});
