import type { Command } from 'commander';
import { change, type OperatorFlags, operatorCommand, show } from './operator/operate.js';
import { printQueues } from './operator/tables.js';

export function register(program: Command): void {
  const queue = program.command('queue').description('Lists, pauses and resumes queues.');
  operatorCommand(queue, 'list', "Shows each queue's backlog and latency.", ['queue list']).action(
    (flags: OperatorFlags) =>
      show(flags, async ({ engine }) => (await engine.admin.stats()).queues, printQueues),
  );
  operatorCommand(
    queue,
    'pause <queue>',
    'Stops every worker fetching from a queue. Running jobs finish, and enqueues carry on.',
    ['queue pause mail'],
  ).action((name: string, flags: OperatorFlags) =>
    change(flags, (operator) => operator.pauseQueue(name)),
  );
  operatorCommand(queue, 'resume <queue>', 'Ends a pause.', ['queue resume mail']).action(
    (name: string, flags: OperatorFlags) => change(flags, (operator) => operator.resumeQueue(name)),
  );
}
